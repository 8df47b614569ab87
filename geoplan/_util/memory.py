"""How much more memory this process may take."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")
# The files of the limit and of the use, and the prefix of the figures in memory.stat that count subgroups.
_VERSION_1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
_VERSION_2 = ("memory.max", "memory.current", "")


def available_memory() -> int:
    """Bytes that can be taken without swapping, and without passing the limit of a container or batch job."""
    return min([int(psutil.virtual_memory().available), *_room_in_cgroups()])


def _room_in_cgroups() -> Iterator[int]:
    """What is left in each Linux control group that limits this process: its own, and those above."""
    try:
        lines = _MEMBERSHIP.read_text(encoding="utf-8", errors="surrogateescape").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        # A container may see its own group at the top of the mount, and no folder of that name.
        group = PurePosixPath(name.lstrip("/"))
        for each in (group, *group.parents):
            # A group without a limit lacks the files, or has "max" in them.
            with suppress(OSError, ValueError):
                yield _room(_MOUNT / controllers / each, *(_VERSION_1 if controllers else _VERSION_2))


def _room(group: Path, limit: str, use: str, prefix: str) -> int:
    most = room = int((group / limit).read_bytes())
    with suppress(OSError):
        room -= int((group / use).read_bytes())
        # The use includes cached files, which the kernel drops before it kills anything.
        figures = dict(line.split() for line in (group / "memory.stat").read_text("ascii").splitlines())
        room += sum(int(figures.get(prefix + name, 0)) for name in ("active_file", "inactive_file"))
    return max(0, min(room, most))
