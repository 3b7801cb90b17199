"""Serves a Minari dataset as the bytes of an `.npz`, with the names that its environment has in psr-gym."""

from __future__ import annotations

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from psr_gym_bridge import spaces
from psr_gym_bridge.channel import Channel, UnusableError, load, load_gymnasium

# The action of a row that holds the observation at reset.
NO_ACTION = -1
# Continuous actions are names if they repeat and take at most this many values, as those from a grid do.
MOST_GRID_ACTIONS = 1000
PIECE_BYTES = 1 << 24
DTYPES = {"discrete": "<u4", "real": "<f4", "bytes": "u1"}


def open_dataset(request: dict[str, Any]) -> Any:
    minari = load("minari")
    if "id" in request:
        try:
            return minari.load_dataset(request["id"], download=False)
        except (FileNotFoundError, ValueError):
            fix = f"see `minari list local`, or get it with `minari download {request['id']}`"
            raise UnusableError(f"there is no such Minari dataset on this machine; {fix}") from None
    return minari.MinariDataset(Path(request["folder"]))


def members(batch: Any, count: int) -> Iterator[Any]:
    """Minari stores a Tuple or Dict as one of arrays. This gives its members one by one."""

    def member(part: Any, at: int) -> Any:
        if isinstance(part, dict):
            return {key: member(value, at) for key, value in part.items()}
        return tuple(member(value, at) for value in part) if isinstance(part, tuple) else part[at]

    return (member(batch, at) for at in range(count))


def action_arrays(space: Any, actions: list[Any], notes: list[str]) -> dict[str, Any]:
    """The arrays that hold `actions`. Each is the values of its components, or None in the row of a reset."""
    np = load("numpy")
    is_continuous = any(spaces.is_box(leaf.space) for leaf in spaces.leaves(space))
    declared = [] if is_continuous else spaces.actions(space, [], notes.append)[0]
    taken = [values for values in actions if values is not None]
    names = dict.fromkeys(map(spaces.label, [*declared, *taken]))
    if not is_continuous or len(names) <= min(MOST_GRID_ACTIONS, len(taken) // 2):
        codes = {name: code for code, name in enumerate(names)}
        column = [NO_ACTION if values is None else codes[spaces.label(values)] for values in actions]
        return {"action": column, "action_names": list(codes), "format_version": 1}

    if not spaces.is_real(space):
        raise UnusableError("its actions mix discrete and real parts; round the real ones to a few values")
    nothing = [np.nan] * len(taken[0])
    column = np.array([nothing if values is None else values for values in actions], np.float32)
    try:
        bounds = spaces.real_bounds(space)
    except UnusableError:
        bounds = np.stack([np.nanmin(column, 0), np.nanmax(column, 0)], 1)
    return {"action": column, "action_bounds": bounds, "format_version": 2}


def arrays(dataset: Any, notes: list[str], channel: Channel) -> dict[str, Any]:
    np = load("numpy")
    space, encode = spaces.observations(dataset.observation_space, False, notes.append)
    [(kind, description)] = space.items()
    parts = spaces.leaves(dataset.action_space)

    def components(action: Any) -> list[Any]:
        return [value for part in parts for value in np.ravel(part.pick(action))]

    columns: dict[str, list[Any]] = {"episode": [], "reward": [], "terminated": []}
    actions: list[Any] = []
    observations = bytearray()
    for episode in dataset.iterate_episodes():
        steps = len(episode.rewards)
        columns["episode"] += [episode.id] * (steps + 1)
        columns["reward"] += [0.0, *np.ravel(episode.rewards).tolist()]
        columns["terminated"] += [False, *np.ravel(episode.terminations).tolist()]
        actions += [None, *map(components, members(episode.actions, steps))]
        observations += b"".join(map(encode, members(episode.observations, steps + 1)))
        channel.reply(b".")

    named = {"observation_names": description} if kind == "discrete" else {}
    shape = [] if kind == "discrete" else description
    values = np.frombuffer(observations, DTYPES[kind]).reshape(-1, *shape)
    return {**columns, **action_arrays(dataset.action_space, actions, notes), "observation": values, **named}


def serve(request: dict[str, Any], channel: Channel) -> None:
    """Replies with a dot for each episode read, N and each note, D and each piece of the file, and then nothing."""
    load_gymnasium()
    notes: list[str] = []
    file = io.BytesIO()
    try:
        load("numpy").savez(file, **arrays(open_dataset(request), notes, channel))
    except ImportError as error:
        raise UnusableError(f"{error}; for Minari's formats, install `minari[hdf5,arrow]`") from None
    except (OSError, KeyError, ValueError) as error:
        raise UnusableError(f"Minari cannot read it ({error!r}); check that the dataset is whole") from None
    for note in notes:
        channel.reply(b"N" + note.encode())
    file.seek(0)
    while piece := file.read(PIECE_BYTES):
        channel.reply(b"D" + piece)
    channel.reply(b"")
