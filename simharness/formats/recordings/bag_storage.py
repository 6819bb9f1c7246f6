"""The files that bags are stored in, each opened once: ROS 1 bags, ROS 2 folders, SQLite and MCAP."""

import shutil
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from simharness.core.errors import InputError, import_extra
from simharness.formats.files import blame, check_file, listing
from simharness.formats.limits import MAX_FILE_BYTES, check_count

_ZSTD = b"\x28\xb5\x2f\xfd"
_SIGNATURES = {".bag": b"#ROSBAG", ".mcap": b"\x89MCAP", ".db3": b"SQLite format 3", ".zstd": _ZSTD}


class Channel(NamedTuple):
    """A topic, with the type and the serialisation of its messages."""

    topic: str
    kind: str
    """The message type, such as nav_msgs/msg/Odometry."""
    encoding: str
    """The serialisation. Only ros1 and cdr can be read."""


class Storage(NamedTuple):
    """One open part of a bag, with the number of messages in each of its channels."""

    path: Path
    counts: Counter[Channel]
    messages: Callable[[Collection[Channel], int | None, int | None], Iterator[tuple[Channel, int, bytes]]]
    """Called with channels, a start and a stop, it yields each message's channel, time of arrival and bytes.

    Times are in nanoseconds, and the stop is excluded.
    """


def bag_parts(path: Path) -> list[Path]:
    """The files, or the one ROS 2 folder, that make up the bag at `path`. Empty if it is not a bag."""
    if path.name == "metadata.yaml":
        path = path.parent
    files = [file for file in (listing(path, "*") or [path]) if _is_bag(file)]
    for file in files:
        with blame(file):
            if not check_file(file).startswith(_SIGNATURES[file.suffix.lower()]):
                raise InputError(f"it is not a ROS bag: it does not begin as a {file.suffix} file does")
    if (path / "metadata.yaml").is_file():
        return [path]
    return [file for file in files if file.with_suffix("") not in files]  # not a file and its packed copy


def _is_bag(file: Path) -> bool:
    return Path(file.name.lower().removesuffix(".zstd")).suffix in _SIGNATURES and file.is_file()


def open_storage(path: Path, stack: ExitStack) -> Storage:
    """Open the bag file or ROS 2 folder at `path` until `stack` closes. Damage raises `InputError`."""
    # Damage surfaces as the errors of rosbags, mcap, SQLite, YAML and three decompressors.
    with blame(path, Exception):
        file = _unpacked(path, stack) if path.is_file() and path.suffix.lower() == ".zstd" else path
        suffix = file.suffix.lower() if file.is_file() else ""
        if suffix == ".mcap" and check_file(file)[17:25] != b"\4\0\0\0ros2":  # the header's profile
            return Storage(path, *_other_mcap(file, stack))
        module = import_extra("rosbags.rosbag1" if suffix == ".bag" else "rosbags.rosbag2", "bags")
        return Storage(path, *_rosbags(stack.enter_context(module.Reader(file))))


def _rosbags(reader: Any) -> tuple[Counter[Channel], Any]:
    channels, counts = {}, Counter[Channel]()
    for link in reader.connections:
        channels[link.id] = Channel(
            link.topic, link.msgtype, getattr(link.ext, "serialization_format", "ros1")
        )
        counts[channels[link.id]] += link.msgcount

    def messages(wanted: Collection[Channel], start: int | None, stop: int | None) -> Iterator[Any]:
        links = [link for link in reader.connections if channels[link.id] in wanted]
        for link, received, data in reader.messages(links, start, stop) if links else ():
            # Without metadata.yaml nothing says that each message is packed, but no CDR begins this way.
            is_packed = channels[link.id].encoding == "cdr" and data[:4] == _ZSTD
            yield channels[link.id], received, _unpacked_message(data) if is_packed else data

    return counts, messages


def _other_mcap(path: Path, stack: ExitStack) -> tuple[Counter[Channel], Any]:
    """Open an MCAP file with the mcap library, since rosbags reads only the ROS 2 profile."""
    reader = import_extra("mcap.reader", "bags").make_reader(stack.enter_context(path.open("rb")))

    def described(schema: Any, channel: Any) -> Channel:
        package, *_, name = (schema.name if schema else "").split("/") * 2
        return Channel(channel.topic, f"{package}/msg/{name}", channel.message_encoding)

    def messages(wanted: Collection[Channel], start: int | None, stop: int | None) -> Iterator[Any]:
        for schema, channel, message in reader.iter_messages(
            {each.topic for each in wanted}, starting_at=start, ending_before=stop
        ):
            if (found := described(schema, channel)) in wanted:
                yield found, message.log_time, message.data

    summary, counts = reader.get_summary(), Counter[Channel]()
    if summary and summary.statistics and summary.channels and summary.schemas:
        for key, channel in summary.channels.items():
            count = summary.statistics.channel_message_counts.get(key, 0)
            counts[described(summary.schemas.get(channel.schema_id), channel)] += count
    else:
        counts.update(described(*entry[:2]) for entry in reader.iter_messages(log_time_order=False))
    return counts, messages


def _unpacked(path: Path, stack: ExitStack) -> Path:
    copy = Path(stack.enter_context(TemporaryDirectory()), path.stem.lower())
    with import_extra("zstandard", "bags").open(path) as source, copy.open("wb") as target:
        shutil.copyfileobj(source, target)
    return copy


def _unpacked_message(data: bytes) -> bytes:
    message = bytearray()
    for part in import_extra("zstandard", "bags").ZstdDecompressor().read_to_iter(data):
        message += part
        check_count(len(message), MAX_FILE_BYTES, "bytes in one message", "thin it")
    return bytes(message)
