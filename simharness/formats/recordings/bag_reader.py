"""The messages of ROS 1 and ROS 2 bags."""

import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from simharness.core.errors import InputError, import_extra
from simharness.formats.files import blame
from simharness.formats.recordings import livox
from simharness.formats.recordings.bag_storage import Channel, open_storage

_TF_TYPE = "tf2_msgs/msg/TFMessage"
_STANDARD = ("sensor_msgs", "nav_msgs", "geometry_msgs", "tf", "tf2_msgs")


class Message(NamedTuple):
    """A decoded message of a bag."""

    topic: str
    received: int
    """The time of arrival, in nanoseconds."""
    body: Any

    def time(self, header: Any) -> float:
        """Return the stamp of `header` in seconds, or the time of arrival if the stamp was left at zero."""
        return header.stamp.sec + header.stamp.nanosec * 1e-9 or self.received * 1e-9


class Bag:
    """A recording that is stored in the files or folders `parts`, which are read in turn.

    Only the messages that are asked for are decoded, so custom types do no harm.
    """

    def __init__(self, parts: list[Path]) -> None:
        import_extra("rosbags.typesys", "bags")
        stack = ExitStack()
        weakref.finalize(self, stack.close)
        self._parts = [open_storage(part, stack) for part in parts]
        self.kinds: dict[str, str] = {}
        """Each topic's message type, with its package only if that is not one of ROS's own."""
        self.counts = Counter[str]()
        for part in self._parts:
            for channel, count in part.counts.items():
                self.kinds[channel.topic] = _kind(channel)
                self.counts[channel.topic] += count

    def topics(self, *kinds: str) -> list[str]:
        """Return the sorted topics that have messages of one of the types `kinds`, such as `Odometry`."""
        return sorted(topic for topic, kind in self.kinds.items() if kind in kinds and self.counts[topic])

    def messages(
        self, topics: Collection[str], start: int | None = None, stop: int | None = None
    ) -> Iterator[Message]:
        """Yield the messages of `topics` that arrived from `start` and before `stop`, both in nanoseconds."""
        for part in self._parts:
            wanted = {
                each for each in part.counts if each.topic in topics and _kind(each) == self.kinds[each.topic]
            }
            with blame(part.path, Exception):
                for channel, received, data in part.messages(wanted, start, stop) if wanted else ():
                    yield Message(channel.topic, received, _decode(channel, data))

    def first(self, topic: str) -> Any:
        """Return the body of the first message of `topic`, or raise `InputError` if there is none."""
        for message in self.messages([topic]):
            return message.body
        raise InputError(f"it is damaged: the messages of {topic} are missing")

    def choose(self, candidates: list[str], given: str | None, option: str, what: str) -> str:
        """Return the topic that the user named, or else the only candidate.

        Args:
            candidates: The topics that would do.
            given: The user's choice, or None.
            option: The config key that makes the choice, for errors.
            what: What the topic should hold, for errors.

        Raises:
            InputError: If that does not leave exactly one topic.
        """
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
        """Return an error that gives `reason`, and then lists the bag's topics."""
        held = [f"\n  {topic}: {self.counts[topic]} {kind}" for topic, kind in sorted(self.kinds.items())]
        return InputError(f"{reason}. The bag holds:{''.join(held) or ' nothing'}")


def _kind(channel: Channel) -> str:
    package, name = channel.kind.partition("/")[0], channel.kind.rpartition("/")[2]
    if channel.encoding not in ("ros1", "cdr"):
        return f"{package}/{name} as {channel.encoding}"
    if channel.kind in livox.KINDS:
        return "Livox CustomMsg"
    return name if package in _STANDARD else f"{package}/{name}"


def _decode(channel: Channel, data: bytes) -> Any:
    is_ros1 = channel.encoding == "ros1"
    if channel.kind in livox.KINDS:
        return livox.decode_livox(data, is_ros1)
    types, kind = _types(is_ros1), _TF_TYPE if channel.kind.endswith("/tfMessage") else channel.kind
    return types.deserialize_ros1(data, kind) if is_ros1 else types.deserialize_cdr(data, kind)


@cache
def _types(is_ros1: bool) -> Any:
    typesys = import_extra("rosbags.typesys", "bags")
    types = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if is_ros1 else typesys.Stores.LATEST)
    if _TF_TYPE not in types.types:
        types.register(typesys.get_types_from_msg("geometry_msgs/TransformStamped[] transforms", _TF_TYPE))
    return types
