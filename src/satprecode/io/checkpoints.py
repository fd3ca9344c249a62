"""Checkpoints and shipped weights: tensors and plain values, from which a network is rebuilt.

Both are PyTorch archives of a dict with ``state_dict`` (keys start with ``network.``) and
``satprecode``. A checkpoint holds Lightning's training state beside them.
"""

import copy
import functools
import inspect
import io
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from satprecode import __version__
from satprecode._utils.errors import InputError
from satprecode.io import probe
from satprecode.io.disk import PathLike, atomic_write, check_version, readable_file
from satprecode.nn import Network

FORMAT_VERSION = 1
HEADER_KEY = "satprecode"
_PREFIX = "network."


def shipped_weights() -> dict[str, Path]:
    """The weights inside the package, by name."""
    folder = Path(__file__).parents[1] / "weights"
    return {path.stem: path for path in sorted(folder.glob("*.pt"))}


def _weights_of(content: Mapping[str, Any]) -> dict[str, Any]:
    state = content["state_dict"].items()
    return {key.removeprefix(_PREFIX): value for key, value in state if key.startswith(_PREFIX)}


def header(
    network: Network, training: Mapping[str, Any], content: Mapping[str, Any]
) -> dict[str, Any]:
    """What a file needs to stand alone, besides the weights in ``content``.

    Those may not be the network's present ones, as under weight averaging.
    """
    return {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "network": network.name,
        "arguments": dict(network.arguments),
        "training": dict(training),
        "probe": probe.take(network, _weights_of(content)),
    }


def probe_fault(network: Network, content: Mapping[str, Any]) -> str | None:
    """How the network, with a file's weights, differs from the one that was saved in it."""
    stored = content.get(HEADER_KEY, {}).get("probe")
    return None if stored is None else probe.fault(network, _weights_of(content), stored)


def write_archive(path: Path, content: Mapping[str, Any]) -> None:
    # Through memory, because torch.save hides the cause of a failed write.
    buffer = io.BytesIO()
    torch.save(content, buffer)
    with atomic_write(path) as file:
        file.write(buffer.getbuffer())


def read_archive(path: PathLike) -> dict[str, Any]:
    """Open a checkpoint with PyTorch's restricted loader, which builds only tensors and values."""
    file = readable_file(path)
    try:
        # PyTorch does not verify the archive's checksums itself.
        with zipfile.ZipFile(file) as archive:
            whole = archive.testzip() is None
    except Exception:  # A damaged archive fails in many ways.
        whole = False
    if not whole:
        raise InputError(f"{file}: damaged, cut short or not a checkpoint")
    try:
        with warnings.catch_warnings(), file.open("rb") as stream:
            warnings.simplefilter("ignore")
            content = torch.load(stream, map_location="cpu", weights_only=True)
    except Exception:  # So does one that holds something else.
        raise InputError(f"{file}: not a satprecode checkpoint; nothing in it was run") from None
    if not isinstance(content, dict) or not isinstance(content.get(HEADER_KEY), dict):
        raise InputError(f"{file}: not a satprecode checkpoint")
    check_version(file, content[HEADER_KEY].get("format_version"), FORMAT_VERSION)
    return content


@functools.lru_cache(maxsize=8)
def _shipped_archive(path: Path, modified_ns: int) -> dict[str, Any]:
    """Read once, as that takes longer than a small precoder. Each network copies its weights."""
    content = read_archive(path)
    content[HEADER_KEY].pop("probe", None)  # So does that, and the tests hold these networks.
    return content


def checkpoint_file(source: PathLike) -> Path:
    """The file itself, or the best checkpoint of a run folder."""
    path = Path(source).expanduser()
    if not (path / "checkpoints").is_dir():
        return path
    best = path / "checkpoints" / "best.ckpt"
    if not best.exists() and (others := sorted(best.parent.glob("*.ckpt"))):
        raise InputError(f"{best}: no such file; name one that is there, such as {others[-1]}")
    return best


def read_network(source: PathLike) -> tuple[Network, dict[str, Any]]:
    """The network of a shipped name, a checkpoint or a run folder, and how it was trained."""
    shipped = shipped_weights().get(source) if isinstance(source, str) else None
    path = shipped or checkpoint_file(source)
    content = _shipped_archive(path, path.stat().st_mtime_ns) if shipped else read_archive(path)
    network = network_of(content, path)
    return network, dict(network.training_record)


def network_of(content: Mapping[str, Any], path: object) -> Network:
    """The network of an opened checkpoint. ``path`` names that in errors."""
    head = copy.deepcopy(content[HEADER_KEY])
    kind = Network.registry.get(str(head.get("network")))
    if kind is None:
        raise InputError(
            f"{path}: its network {head.get('network')!r} is not built in; import the module that "
            "defines it, with imports=[MODULE] or --import MODULE"
        )
    try:
        with torch.random.fork_rng(devices=[]):
            network = kind(**head["arguments"])
        network.load_state_dict(_weights_of(content))
        training = dict(head["training"])
        ranges = dict(training.get("ranges", {})).items()
        training["ranges"] = {name: [float(low), float(high)] for name, (low, high) in ranges}
    except (AttributeError, KeyError, RuntimeError, TypeError, ValueError):
        raise InputError(f"{path}: its content does not fit the network {kind.name}") from None
    # A buffer, such as a mask of attention, may be infinite.
    is_finite = all(weight.isfinite().all() for weight in network.parameters())
    if not is_finite or any(buffer.isnan().any() for buffer in network.buffers()):
        raise InputError(f"{path}: its weights hold NaN or infinite values")
    if fault := probe_fault(network, content):
        raise InputError(
            f"{path} does not give back its network {kind.name}: {fault}. Its code has changed, an "
            "attribute was set after it was built, or an argument was not passed on to "
            "Network.__init__. Build it as it was, and give load_from_checkpoint network="
        )
    network.training_record = training
    return network


def rebuilding_fault(network: Network) -> str | None:
    """Why a checkpoint might not give this network back, or None if it would."""
    kind = type(network)
    for name, parameter in inspect.signature(kind).parameters.items():
        is_named = parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if is_named and name not in network.arguments:
            return f"its argument {name} is not passed on to Network.__init__"
    try:
        with torch.random.fork_rng(devices=[]):
            rebuilt = kind(**network.arguments)
    except TypeError:
        return "its constructor does not take the arguments that it passes on to Network.__init__"
    shapes = [{k: v.shape for k, v in one.state_dict().items()} for one in (network, rebuilt)]
    layers = [[type(layer).__name__ for layer in one.modules()] for one in (network, rebuilt)]
    if shapes[0] != shapes[1] or layers[0] != layers[1]:
        return "it has other layers than its constructor makes; make the change in a subclass"
    taken = probe.take(network, network.state_dict())
    if taken and probe.fault(rebuilt, network.state_dict(), taken):
        return "it computes otherwise than a new one; make each setting an argument"
    return None


def export_network(network: Network, training: Mapping[str, Any], path: Path) -> None:
    """Write the weights alone, without the optimiser's state."""
    content = {"state_dict": network.state_dict(prefix=_PREFIX)}
    write_archive(path, content | {HEADER_KEY: header(network, training, content)})
