"""Read an offline W&B run back from its log on disk."""

import json
import struct
from pathlib import Path
from types import SimpleNamespace

from wandb.proto.wandb_internal_pb2 import Record

_BLOCK, _HEADER = 32_768, 7


def _records(path):
    """The log has LevelDB's framing: fragments with a 7-byte header, in blocks of 32 kB."""
    data, position, pending = path.read_bytes(), _HEADER, b""
    while position + _HEADER <= len(data):
        if _BLOCK - position % _BLOCK < _HEADER:
            position += _BLOCK - position % _BLOCK
            continue
        _, length, kind = struct.unpack_from("<IHB", data, position)
        position += _HEADER + length
        pending += data[position - length : position]
        if kind in (1, 4):  # A whole record, or a record's last fragment.
            yield Record.FromString(pending)
            pending = b""


def _values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def wandb_runs(folder):
    runs = []
    for path in sorted(Path(folder).glob("wandb/offline-run-*/*.wandb")):
        run = SimpleNamespace(
            config={},
            history=[],
            summary={},
            artifacts=[],
            preempting=False,
            files=path.parent / "files",
        )
        for record in _records(path):
            kind = record.WhichOneof("record_type")
            if kind == "run":
                run.id, run.sweep_id = record.run.run_id, record.run.sweep_id
                run.config |= _values(record.run.config.update)
            elif kind == "config":
                run.config |= _values(record.config.update)
            elif kind == "history":
                run.history.append(_values(record.history.item))
                run.summary |= run.history[-1]
            elif kind == "summary":
                run.summary |= _values(record.summary.update)
            elif kind == "artifact":
                run.artifacts.append(record.artifact)
            elif kind == "preempting":
                run.preempting = True
            elif kind == "exit":
                run.exit_code = record.exit.exit_code
        runs.append(run)
    return runs
