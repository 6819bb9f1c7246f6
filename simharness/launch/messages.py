"""Exit statuses, and Hydra's and OmegaConf's errors as one plain message."""

import dataclasses
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hydra.errors import MissingConfigException, OverrideParseException
from omegaconf import errors

from simharness.core.errors import InputError, SimharnessError
from simharness.core.registry import unknown_name
from simharness.launch.encoding import tolerate_any_terminal

BAD_INPUT = 2
INTERRUPTED = 130


def exit_status(command: Callable[[], int | None]) -> int:
    """Call a `command` and return its exit status.

    An error that the user can put right ends it with one message, no traceback and the status `BAD_INPUT`.
    """
    tolerate_any_terminal()
    try:
        return command() or 0
    except (SimharnessError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED


@contextmanager
def config_errors() -> Iterator[None]:
    """Turn any exception in the block into InputError. Hydra raises many kinds for a bad config."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise _explained(error) from error


def _explained(error: BaseException) -> InputError:
    if isinstance(error, OverrideParseException):
        return InputError(
            f"cannot read '{error.override}': write key=value, a list as key=[1,2,3], and put quotes "
            f"around unusual text, as in \"key='a (b)'\" ({_first_line(error)})"
        )
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        extra = {"ray": "ray", "submitit_local": "slurm", "submitit_slurm": "slurm"}.get(name)
        if group == "hydra/launcher" and extra:
            return InputError(f"the launcher '{name}' needs the '{extra}' extra: pip install '.[{extra}]'")
        return unknown_name(group, name, (option for option in error.options if "_schema" not in option))
    cause = error.__cause__ or error.__context__
    if isinstance(error, errors.OmegaConfBaseException):
        return _about_a_key(error)
    if isinstance(cause, errors.OmegaConfBaseException) and cause.full_key:
        return _about_a_key(cause)
    if str(error).startswith("Ambiguous value"):
        return InputError(f"{_first_line(error)}: add -m to sweep over the values, or write a list as [a,b]")
    detail = f"{error} {_first_line(cause) if cause else ''}".partition("Config search path")[0]
    return InputError(
        re.sub(r"\s+", " ", detail).strip() or f"the config is invalid ({type(error).__name__})"
    )


def _about_a_key(error: errors.OmegaConfBaseException) -> InputError:
    key = str(error.full_key or "the config")
    if isinstance(error, errors.MissingMandatoryValue):
        return InputError(f"{key} is required: add {key}=...")
    misspelt = isinstance(error, errors.ConfigAttributeError | errors.ConfigKeyError)
    if misspelt and dataclasses.is_dataclass(error.object_type):
        prefix = key[: key.rfind(".") + 1]
        return unknown_name(
            "key", key, (prefix + field.name for field in dataclasses.fields(error.object_type))
        )
    return InputError(f"{key}: {_first_line(error)}")


def _first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0]
