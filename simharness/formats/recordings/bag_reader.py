"""The messages of ROS 1 and ROS 2 bags, through rosbags."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from simharness.core.errors import InputError, import_extra
from simharness.formats.files import blame, check_file, listing

_SIGNATURES = {".bag": b"#ROSBAG", ".mcap": b"\x89MCAP", ".db3": b"SQLite format 3"}
_TF_TYPE = "tf2_msgs/msg/TFMessage"


class Message(NamedTuple):
    topic: str
    received: float
    body: Any

    def time(self, header: Any) -> float:
        """A header's stamp in seconds; when it was left at zero, the time of arrival."""
        return header.stamp.sec + header.stamp.nanosec * 1e-9 or self.received


def bag_parts(path: Path) -> list[Path]:
    """The files, or the one ROS 2 folder, that make up the bag at `path`. Empty if it is not a bag."""
    if path.name == "metadata.yaml":
        path = path.parent
    files = [
        file
        for file in (listing(path, "*") or [path])
        if file.suffix.lower() in _SIGNATURES and file.is_file()
    ]
    for file in files:
        with blame(file):
            if not check_file(file).startswith(_SIGNATURES[file.suffix.lower()]):
                raise InputError(f"it is not a ROS bag: it does not begin as a {file.suffix} file does")
    return [path] if (path / "metadata.yaml").is_file() else files


class Bag:
    """Parts of one recording, read in turn. Only standard messages are decoded, so custom ones do no harm."""

    def __init__(self, parts: list[Path]) -> None:
        self._parts = parts
        typesys = import_extra("rosbags.typesys", "bags")
        self._ros1 = parts[0].is_file() and parts[0].suffix.lower() == ".bag"
        self._types = typesys.get_typestore(
            typesys.Stores.ROS1_NOETIC if self._ros1 else typesys.Stores.LATEST
        )
        if _TF_TYPE not in self._types.types:
            self._types.register(
                typesys.get_types_from_msg("geometry_msgs/TransformStamped[] transforms", _TF_TYPE)
            )
        self.kinds: dict[str, str] = {}
        """Each topic's message type, without its package."""
        self.counts = Counter[str]()
        for part in parts:
            with self._open(part) as reader:
                for connection in reader.connections:
                    self.kinds[connection.topic] = connection.msgtype.rpartition("/")[2]
                    self.counts[connection.topic] += connection.msgcount

    def topics(self, *kinds: str) -> list[str]:
        return sorted(topic for topic, kind in self.kinds.items() if kind in kinds and self.counts[topic])

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        decode = self._types.deserialize_ros1 if self._ros1 else self._types.deserialize_cdr
        for part in self._parts:
            with self._open(part) as reader:
                connections = [connection for connection in reader.connections if connection.topic in topics]
                for connection, received, data in reader.messages(connections) if connections else ():
                    kind = _TF_TYPE if connection.msgtype.endswith("/tfMessage") else connection.msgtype
                    yield Message(connection.topic, received * 1e-9, decode(data, kind))

    def first(self, topic: str) -> Any:
        for message in self.messages([topic]):
            return message.body
        raise InputError(f"it is damaged: the messages of {topic} are missing")

    def choose(self, candidates: list[str], given: str | None, option: str, what: str) -> str:
        """The topic that `option` names, or else the only candidate."""
        named = [topic for topic in candidates if given is None or topic.strip("/") == given.strip("/")]
        if len(named) == 1:
            return named[0]
        if given is not None:
            raise self.refusal(f"{option}={given} is not a topic with {what}")
        if named:
            raise self.refusal(
                f"it has several topics with {what}; set {option} to one of {', '.join(named)}"
            )
        raise self.refusal(f"it has no topic with {what}")

    def refusal(self, reason: str) -> InputError:
        held = [f"\n  {topic}: {self.counts[topic]} {kind}" for topic, kind in sorted(self.kinds.items())]
        return InputError(f"{reason}. The bag holds:{''.join(held) or ' nothing'}")

    @contextmanager
    def _open(self, part: Path) -> Iterator[Any]:
        module = import_extra("rosbags.rosbag1" if self._ros1 else "rosbags.rosbag2", "bags")
        # Damage surfaces as the errors of rosbags, SQLite, YAML and three decompressors.
        with blame(part, Exception), module.Reader(part) as reader:
            yield reader
