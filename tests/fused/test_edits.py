"""Whatever a researcher changes takes effect, also after the first call, and is told once."""

import ast
import contextlib
import functools
import json
import shutil
import subprocess
import sys
import types
import warnings

import pytest
import torch
from torch import nn
from torch.nn.utils import parametrize, prune

import satprecode
from satprecode import Scenario, fused_kernels, load_method, precode
from satprecode._utils.arithmetic import safe_sqrt
from satprecode.fused import transformer
from satprecode.fused.released import is_unchanged
from satprecode.fused.write_digests import present_digests
from satprecode.kernels import calls, library, zero_forcing
from satprecode.kernels.calls import FusedKernel, Mirror, as_written
from satprecode.kernels.mirror import DIGESTS, _outline, read_source
from satprecode.nn import BeamNet, DyT, TransformerBlock, beam_inputs, beamnet, head
from satprecode.nn.features import Scale
from satprecode.nn.receivers import DTN_INPUTS
from satprecode.solvers import pricing
from satprecode.solvers.cluster import ascent, closed_form, joint_wmmse
from satprecode.system.links import Links
from satprecode.training import Batch, RateModule
from tests.support import assert_close

pytestmark = pytest.mark.skipif(library.active_path() == "torch", reason="nothing is compiled")
SIZE = {"num_users": 16, "num_satellites": 3, "array": "6x6", "power_dbm": 45}
CSI = Scenario(**SIZE).sample(2)


@contextlib.contextmanager
def notes():
    found = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield found
    found += [str(one.message) for one in caught if "compiled form" in str(one.message)]


@pytest.fixture
def kernels(monkeypatch):
    """The names of the kernels that are called."""
    names, real = [], calls.active_library()

    class Spy:
        def __getattr__(self, name):
            names.append(name)
            return getattr(real, name)

    spy, active = Spy(), calls.active_library
    monkeypatch.setattr(calls, "active_library", lambda: active() and spy)
    return names


def shaken(name):
    """Training has left some layers of the shipped networks without effect."""
    scheme = load_method(name)
    torch.manual_seed(0)
    for parameter in scheme.network.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    return scheme


def a_block(network):
    return [part for part in network.modules() if isinstance(part, TransformerBlock)][-2]


class Softer(DyT):
    def forward(self, x):
        return super().forward(x / 2)


class Doubled(nn.Module):
    def forward(self, x):
        return 2 * x


def other_forward(self, x):
    return self.shift + self.scale * x.sin()


def sliced(block):
    block.expand.weight.data = block.expand.weight.data[:8]
    block.expand.bias.data = block.expand.bias.data[:8]
    block.contract.weight.data = block.contract.weight.data[:, :8].clone()


EDITS = {
    "a class's method": lambda b, m: m.setattr(DyT, "forward", other_forward),
    "a method's code": lambda b, m: m.setattr(DyT.forward, "__code__", other_forward.__code__),
    "one module's method": lambda b, m: setattr(
        b.feed_norm, "forward", types.MethodType(other_forward, b.feed_norm)
    ),
    "a function of torch": lambda b, m: m.setattr(torch, "tanh", torch.sin),
    "a method of Tensor": lambda b, m: m.setattr(torch.Tensor, "relu", torch.Tensor.tanh),
    "a subclass": lambda b, m: setattr(b.feed_norm, "__class__", Softer),
    "a hook": lambda b, m: b.expand.register_forward_hook(lambda _, x, y: 2 * y),
    "a hook before": lambda b, m: b.merge.register_forward_pre_hook(lambda _, x: 2 * x[0]),
    "a wrapped layer": lambda b, m: setattr(b, "expand", nn.Sequential(b.expand, Doubled())),
    "LayerNorm": lambda b, m: setattr(b, "feed_norm", nn.LayerNorm(b.width)),
    "no bias": lambda b, m: setattr(b.merge, "bias", None),
    "pruning": lambda b, m: prune.l1_unstructured(b.expand, "weight", 0.7),
    "a narrower layer": lambda b, m: sliced(b),
    "a parametrization": lambda b, m: parametrize.register_parametrization(
        b.merge, "weight", Doubled()
    ),
    "fewer heads": lambda b, m: setattr(b, "heads", 1),
}


def check_edit(method, edit, plainly):
    """Returns what was told."""
    before = precode(CSI, method)
    edit()
    with notes() as told:
        after, again = precode(CSI, method), precode(CSI, method)
    assert torch.equal(after, again)
    assert_close(after, plainly(precode, CSI, method), 2e-4)
    effect, error = (
        (after - other).abs().max() for other in (before, plainly(precode, CSI, method))
    )
    assert effect > 10 * error and effect > 1e-4 * before.abs().max()
    return told


@pytest.mark.parametrize("name", ["dtn", "beamnet"])
@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_of_a_layer(name, edit, plainly, monkeypatch, kernels):
    scheme = shaken(name)
    change = EDITS[edit]
    (line,) = check_edit(scheme, lambda: change(a_block(scheme.network), monkeypatch), plainly)
    assert "\n" not in line
    if "class's" not in edit and "code" not in edit and " of " not in edit:
        assert "transformer_block" in kernels  # The other blocks stay fast.


@pytest.mark.parametrize(
    ("method", "owner", "name", "value"),
    [
        ("beamnet", beamnet, "_OFFSET_GAIN", 1),
        ("beamnet", beamnet, "_POWER_STEPS", 0),
        ("beamnet", beam_inputs, "MAX_LOG_STEP", 0.1),
        ("beamnet", pricing, "_MIN_PROFIT", 2.0),
        ("dtn", head, "_UNIT_SATELLITES", 1),
        ("ms_wsr", ascent, "STEPS", ascent.StepRule(first=1e-7)),
        ("dtn", closed_form, "safe_sqrt", lambda value: value.sqrt() / 2),
        ("ms_jocdwm", closed_form, "_MIN_PRICE", 0.9),
        ("rzf", zero_forcing, "MAX_DUAL_POWER", 0.1),
    ],
)
def test_an_edit_of_a_constant(method, owner, name, value, plainly, monkeypatch):
    scheme = load_method(method)
    (line,) = check_edit(scheme, lambda: monkeypatch.setattr(owner, name, value), plainly)
    assert name in line
    monkeypatch.undo()
    with notes() as told:
        precode(CSI, scheme)
    assert not told


def test_an_edit_that_no_probe_would_meet_is_noticed(monkeypatch, kernels):
    scheme = load_method("beamnet")
    precode(CSI, scheme)
    monkeypatch.setattr(beamnet, "_MAX_SNR", 1e11)
    kernels.clear()
    with notes() as told:
        precode(CSI, scheme)
    assert len(told) == 1 and not {"beamnet", "beamnet_layers"} & set(kernels)


def test_an_edit_of_a_table(plainly, monkeypatch):
    narrow = Scale(20, 10, -10, 0)
    assert check_edit(
        "dtn", lambda: monkeypatch.setitem(DTN_INPUTS, "k_factor_db", narrow), plainly
    )


@pytest.mark.parametrize("name", ["dtn", "beamnet"])
def test_new_weights_take_effect_and_keep_the_fused_kernel(name, plainly, kernels):
    scheme = shaken(name)
    weight = a_block(scheme.network).merge.weight
    for edit in (lambda: weight.data.mul_(2), lambda: setattr(weight, "data", weight.data.T)):
        assert not check_edit(scheme, edit, plainly)
    scheme.network.share_memory()
    kernels.clear()
    assert_close(precode(CSI, scheme), plainly(precode, CSI, scheme), 2e-4)
    assert kernels == [name]


@pytest.mark.parametrize("name", ["dtn", "beamnet"])
@pytest.mark.parametrize("everywhere", [False, True])
def test_every_hook_fires(name, everywhere, plainly):
    scheme, fired = load_method(name), []
    precode(CSI, scheme)
    with contextlib.ExitStack() as stack, notes() as told:
        registers = [part.register_forward_hook for part in scheme.network.modules()]
        for register in (
            [nn.modules.module.register_module_forward_hook] if everywhere else registers
        ):
            stack.enter_context(register(lambda part, *_: fired.append(part)))
        precode(CSI, scheme)
        ours, fired[:] = list(fired), []
        plainly(precode, CSI, scheme)
    assert ours == fired and len(ours) > 50 and len(told) == 1


def test_a_hook_on_the_network_itself(plainly):
    scheme = load_method("dtn")

    def halve(network, csi, beams):
        return beams._replace(coefficients=beams.coefficients / 2)

    check_edit(scheme, lambda: scheme.network.register_forward_hook(halve), plainly)


@pytest.mark.filterwarnings("ignore")
def test_a_quantised_network(plainly):
    scheme = load_method("beamnet")

    def quantise():
        torch.ao.quantization.quantize_dynamic(scheme.network, {nn.Linear}, inplace=True)

    before = satprecode.approximate_rates(CSI, precode(CSI, scheme)).sum()
    quantise()
    after = satprecode.approximate_rates(CSI, precode(CSI, scheme)).sum()
    assert 1e-7 < abs(after / before - 1) < 0.05


def test_a_fused_kernel_that_differs_on_its_probe_is_not_used(monkeypatch, plainly):
    run = transformer._Call.run
    monkeypatch.setattr(transformer._Call, "run", lambda *arguments: run(*arguments) + 1)
    block, x = TransformerBlock(32, 2, 1), torch.randn(2, 5, 32)
    with notes() as told, fused_kernels():
        assert torch.equal(block(x), plainly(block, x))
    assert "differ" in told[0]


@pytest.mark.filterwarnings("ignore:.*compiled form")
@pytest.mark.parametrize("hardware", ["ideal", "practical"])
def test_training_and_validation_run_the_same_network(hardware):
    class Halved(TransformerBlock):
        def forward(self, x, coupling=None):
            return super().forward(x, coupling) / 2

    network, csi = load_method("beamnet").network, CSI.replace(hardware=hardware)
    a_block(network).__class__ = Halved
    with fused_kernels():
        trained = satprecode.approximate_rates(csi, network.train()(csi))
        with torch.no_grad():
            validated = satprecode.approximate_rates(csi, network.eval()(csi))
    assert_close(trained.detach(), validated, 1e-4)


def test_a_watched_gradient_is_whole_and_seen_once():
    module, seen = RateModule(BeamNet()), []
    weight = module.network.layers[-1].head.weight
    weight.register_hook(seen.append)  # As `wandb.watch` does.
    with module.batch_in_parts(2, 2):
        module.training_step(Batch(CSI), 0).backward()
    assert len(seen) == 1 and torch.equal(seen[0], weight.grad) and weight.grad.any()


def test_outside_the_block_nothing_stands_in(kernels):
    block, x, forward = TransformerBlock(32, 2, 1), torch.randn(2, 5, 32), TransformerBlock.forward
    block(x)
    assert not kernels
    with fused_kernels():
        block(x)
        assert TransformerBlock.forward is forward and kernels.pop() == "transformer_block"
    kernels.clear()
    block(x)
    assert not kernels


@pytest.mark.filterwarnings("ignore:.*compiled form")
@pytest.mark.parametrize("kind", [satprecode.nn.DTN, satprecode.nn.TENN])
def test_a_subclass_with_its_own_receiver_keeps_the_shift_of_the_snr(kind):
    class Mine(kind):
        def receiver(self, csi):
            self.seen = super().receiver(csi)
            return self.seen

    ours, mine = kind(snr_offset_db=-7), Mine(snr_offset_db=-7)
    mine.load_state_dict(ours.state_dict())
    assert_close(precode(CSI, mine), precode(CSI, ours), 1e-4)
    assert_close(mine.seen.weight, ours.receiver(CSI, -7).weight.detach(), 1e-5)
    assert torch.equal(mine.receiver(CSI).weight, ours.receiver(CSI).weight)


@pytest.mark.parametrize("name", ["DTN", "BeamNet", "EdgeGNN", "TENN", "FleetNet"])
def test_only_our_networks_as_they_are_made_count_as_unchanged(name):
    kind = getattr(satprecode.nn, name)
    network = kind()
    assert is_unchanged(network) and not is_unchanged(type(name, (kind,), {})())
    network.extra = nn.Dropout()
    assert not is_unchanged(network)


def test_a_patch_of_an_inherited_method_takes_effect(monkeypatch, plainly):
    def other(self, csi):
        return head.HeadedNetwork.receiver(self, csi, 10)

    scheme = load_method("dtn")
    check_edit(scheme, lambda: monkeypatch.setattr(satprecode.nn.DTN, "receiver", other), plainly)


def test_a_patch_of_a_fused_function_takes_effect(monkeypatch, plainly):
    forward = TransformerBlock.forward

    @functools.wraps(forward)
    def halved(*arguments):
        return forward(*arguments) / 2

    check_edit("dtn", lambda: monkeypatch.setattr(TransformerBlock, "forward", halved), plainly)


def test_edits_that_only_move_a_value_have_other_outlines():
    lines = ["x[1:]", "x[:1]", "x[::1]", "x[:1.0]", "def f(*a): ...", "def f(**a): ..."]
    assert len({repr(_outline(ast.parse(line))) for line in lines}) == len(lines)


def test_the_digests_are_those_of_this_code():
    assert json.loads(DIGESTS.read_text()) == present_digests(), "run `make digests`"


def test_an_edit_of_the_source_takes_effect_and_one_of_a_comment_does_not_slow_it(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    for folder in {*satprecode.__path__}:
        shutil.copytree(folder, tmp_path / "satprecode", ignore=ignored, dirs_exist_ok=True)
    for file, old, new in (
        ("nn/transformer.py", "(x)).relu())", "(x)).tanh())"),
        ("solvers/cluster/ascent.py", "Heavy-ball ascent", "Ascent"),
    ):
        text = (tmp_path / "satprecode" / file).read_text()
        assert old in text
        (tmp_path / "satprecode" / file).write_text(text.replace(old, new))
    script = f"""
import os, sys
sys.path[1:] = {[p for p in sys.path if "site-packages" in p or "lib/python" in p]}
from satprecode import *
csi = Scenario(**{SIZE}).sample(2)
precode(csi, "ms_wsr")
for os.environ["SATPRECODE_KERNELS"] in ("", "torch"):
    print(approximate_rates(csi, precode(csi, "dtn")).sum().item())
"""
    done = subprocess.run([sys.executable, "-S", "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    fast, plain = map(float, done.stdout.split())
    released = satprecode.approximate_rates(CSI, precode(CSI, "dtn")).sum()
    assert fast == pytest.approx(plain, rel=1e-5) and abs(fast / released - 1) > 1e-3
    assert done.stderr.count("the source of nn.transformer has changed") == 1
    assert done.stderr.count("has changed") == 1


def test_an_edit_of_a_shared_helper_reaches_the_primitives_too(plainly, monkeypatch):
    def halved(value):
        return value.sqrt() / 2

    def edit():
        monkeypatch.setattr(safe_sqrt, "__code__", halved.__code__)

    (line,) = check_edit("steered", edit, plainly)
    assert "safe_sqrt" in line


def test_a_patch_made_before_the_first_call_is_found(monkeypatch):
    monkeypatch.setattr(pricing, "_MIN_PROFIT", 0.5)
    assert Mirror("prices", "solvers.pricing").change() == "satprecode.solvers.pricing._MIN_PROFIT"
    monkeypatch.setattr(DyT, "__call__", other_forward, raising=False)
    assert Mirror("layers", "nn.transformer").change().endswith("DyT.__call__")


def test_the_body_of_a_cached_property_counts(monkeypatch, tmp_path):
    name = "satprecode.system.fleet"
    digests = tmp_path / "digests.json"
    digests.write_text(json.dumps({name: read_source(name).digest}))
    monkeypatch.setattr("satprecode.kernels.mirror.DIGESTS", digests)
    monkeypatch.setattr(Mirror, "mirrored", set())
    mirror = Mirror("fleets", "system.fleet")
    assert mirror.change() is None
    monkeypatch.setattr(satprecode.Fleet.satellite.func, "__code__", Doubled.forward.__code__)
    assert mirror.change().endswith("Fleet.satellite")


def modules_run_by(function, *arguments):
    found = set()
    sys.setprofile(lambda frame, *_: found.add(frame.f_globals.get("__name__", "")))
    try:
        as_written(function, *arguments)
    finally:
        sys.setprofile(None)
    return {name for name in found if name.startswith("satprecode.")}


# These check arguments or choose a path, or the kernel gets their results from the plain code.
NOT_REPEATED = "_utils.checks _utils.derivatives _utils.limits kernels.calls kernels.library"
NOT_REPEATED += " system.base system.hardware system.csi_error rates.smooth"


PLAIN = {
    "links_of": (Links.of.__func__, lambda: Links),
    "joint_wmmse": (joint_wmmse._iterate, lambda: None),
    "climb": (ascent.climb, lambda: None),
    "transformer_block": (TransformerBlock.forward, lambda: TransformerBlock(32, 2, 1)),
    "dtn": (satprecode.nn.DTN.forward, lambda: load_method("dtn").network),
    "beamnet": (BeamNet.forward, lambda: load_method("beamnet").network),
    "beamnet_layers": (BeamNet._unfold, lambda: load_method("beamnet").network),
}


@pytest.mark.parametrize("name", sorted(FusedKernel.named.keys() - {"dtn or beamnet"}))
def test_a_mirror_has_every_module_that_its_plain_code_runs(name, plainly):
    kernel, (plain, first) = FusedKernel.named[name], PLAIN[name]
    ran = plainly(modules_run_by, plain, *kernel.probe(first()))
    plumbing = {f"satprecode.{name}" for name in NOT_REPEATED.split()}
    assert ran - plumbing and ran - plumbing <= set(kernel.mirror.modules)


def test_an_edit_of_the_fleets_code_leaves_the_dtn_alone(monkeypatch):
    assert not [name for name in present_digests() if "fleet" in name]
    monkeypatch.setattr(satprecode.nn.FleetNet, "forward", Doubled.forward)
    with fused_kernels():
        assert is_unchanged(satprecode.nn.DTN()) and not is_unchanged(satprecode.nn.FleetNet())


def test_a_library_of_other_sources_is_not_loaded(monkeypatch):
    monkeypatch.setattr(library, "_source_digest", lambda: 1)
    with pytest.warns(satprecode.SatprecodeWarning, match="other sources"):
        assert library._libraries.__wrapped__() == {}


@pytest.mark.parametrize("name", ["_len_torch_dispatch_stack", "_len_torch_function_stack"])
def test_without_a_private_function_of_pytorch_the_plain_path_goes_on(name, monkeypatch):
    expected = precode(CSI, "dtn")
    monkeypatch.delattr(torch._C, name)
    assert_close(precode(CSI, "dtn"), expected, 1e-4)
    with pytest.raises(satprecode.InputError, match="NaN"):
        satprecode.approximate_rates(CSI, expected * torch.nan)
