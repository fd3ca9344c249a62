"""Copy a checkpoint's weights, without the optimiser's state, into a small file to share."""

from collections.abc import Sequence
from pathlib import Path

from satprecode.cli.arguments import Parser, import_modules
from satprecode.errors import InputError


def run(arguments: Sequence[str]) -> None:
    parser = Parser("export", __doc__)
    parser.add_argument("checkpoint", metavar="CHECKPOINT")
    parser.add_argument("output", type=Path, metavar="OUTPUT.pt")
    parser.add_imports()
    args = parser.parse_args(arguments)
    if args.output.suffix != ".pt":  # So that no checkpoint is ever replaced by its export.
        raise InputError(f"{args.output}: the output's name must end in .pt")

    from satprecode.io.weights import export_trained, load_trained

    import_modules(args.imports)
    model = load_trained(args.checkpoint)
    export_trained(model, args.output)
    print(f"{args.output}: {model.network.name}, made by: {model.training.get('command')}")
