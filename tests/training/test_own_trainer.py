"""The modules under a researcher's own Trainer."""

import functools
import math

import lightning
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, LambdaCallback, ModelCheckpoint
from torch.optim import lr_scheduler
from torch.utils.data import DataLoader

from satprecode import CSI, Fleet, InputError, Scenario, expected_rates, load_method, nn, precode
from satprecode.fleet import FleetProblem
from satprecode.nn.losses import DISTANCES
from satprecode.training import (
    Batch,
    DropData,
    FleetData,
    FleetModule,
    LabelModule,
    RateModule,
    Task,
)
from tests.support import assert_close
from tests.training.helpers import (
    SCENARIO,
    SMALL_AREAS,
    fitted,
    label_module,
    labelled,
    rival,
    trainer,
    weights,
)


def learning_rates(module, **options):
    rates = []
    note = LambdaCallback(
        on_before_optimizer_step=lambda _, __, one: rates.append(one.param_groups[0]["lr"])
    )
    fitted(module, callbacks=[note], **options)
    return rates


@pytest.mark.parametrize("loss", [*DISTANCES, "rate"])
def test_training_learns(loss):
    torch.manual_seed(0)
    if loss == "rate":
        module = RateModule(nn.BeamNet(1, 16))
    else:
        module = LabelModule(nn.DTN(1, 16), loss, learning_rate=0.015)
    batch = labelled(val_drops=8).held_out("val")
    before = module.mean_loss(batch).item()
    fitted(module, DataLoader([batch] * 12), max_epochs=1, enable_checkpointing=False)
    assert module.mean_loss(batch) < before - 1e-3


def test_the_schedule_spans_the_trainers_epochs():
    rates = learning_rates(label_module(learning_rate=1e-4), max_epochs=3)
    assert rates == pytest.approx([1e-4 * min(1, (1 - step / 9) / 0.7) for step in range(9)])
    rates = learning_rates(label_module(learning_rate=1, schedule="cosine"), max_steps=4)
    assert rates == pytest.approx([(1 + math.cos(math.pi * step / 4)) / 2 for step in range(4)])
    with pytest.raises(InputError, match="max_steps"):
        fitted(label_module(), max_epochs=-1)


def test_any_optimiser_and_scheduler():
    halving = functools.partial(lr_scheduler.StepLR, step_size=1, gamma=0.5)
    own_rate = label_module(optimizer=lambda p: torch.optim.AdamW(p, 0.08), scheduler=halving)
    assert learning_rates(own_rate, max_steps=3) == [0.08, 0.04, 0.02]
    options = {"learning_rate": 0.2, "scheduler": halving, "scheduler_interval": "epoch"}
    by_epoch = label_module(optimizer=torch.optim.SGD, **options)
    assert learning_rates(by_epoch, max_epochs=2) == [0.2] * 3 + [0.1] * 3


def test_a_plateau_is_judged_once_for_each_validation():
    never_better = functools.partial(
        lr_scheduler.ReduceLROnPlateau, mode="max", factor=0.5, patience=0, threshold=9
    )
    module = label_module(learning_rate=0.08, scheduler=never_better)
    every_two = {"val_check_interval": 2, "check_val_every_n_epoch": None}
    rates = learning_rates(module, max_steps=8, num_sanity_val_steps=1, **every_two)
    assert rates == [0.08] * 4 + [0.04] * 2 + [0.02] * 2


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"optimizer": lambda p: torch.optim.Adam(p), "learning_rate": 0.1}, "learning_rate"),
        ({"scheduler": lr_scheduler.ConstantLR, "schedule": "cosine"}, "schedule would"),
        ({"optimizer": torch.optim.Adam(rival().parameters())}, "function that makes"),
        ({"optimizer": "adamw"}, "muon"),
        ({"scheduler": functools.partial(lr_scheduler.StepLR, gamma=0.5)}, "step_size"),
    ],
)
def test_settings_that_could_not_count_are_refused(options, word):
    with pytest.raises(InputError, match=word):
        label_module(**options)


def test_lightnings_callbacks_see_the_metrics():
    best = ModelCheckpoint(monitor="val/rate", mode="max")
    stop = EarlyStopping("val/loss", min_delta=9, patience=1)
    one = fitted(label_module(), max_epochs=9, callbacks=[best, stop], num_sanity_val_steps=2)
    assert one.global_step == len(one.logger.column("train/loss")) == 6
    assert best.best_model_score == max(one.logger.column("val/rate"))
    assert one.logger.hyperparameters["network"]["width"] == 8
    (tested,) = one.test(datamodule=labelled(), ckpt_path="best", verbose=False)
    assert set(tested) == {"test/loss", "test/rate", "test/sum_rate", "test/ratio"}


def test_validation_test_and_prediction_give_what_precode_and_the_rates_give():
    module, data = label_module(validation_draws=32), labelled(val_drops=19)
    for split, loop in (("val", "validate"), ("test", "test")):
        (metrics,) = getattr(trainer(), loop)(module, data, verbose=False)
        batch = data.held_out(split)
        own, solver = (
            expected_rates(batch.csi, precode(batch.csi, method), draws=32).sum(1).mean().item()
            for method in (module.network, "ms_jocdwm")
        )
        assert metrics[f"{split}/sum_rate"] == pytest.approx(own, rel=1e-5)
        assert metrics[f"{split}/ratio"] == pytest.approx(own / solver, rel=1e-5)
        assert metrics[f"{split}/loss"] == pytest.approx(module.loss(batch).mean().item(), rel=1e-5)
    assert_close(
        torch.cat(trainer().predict(module, data)), precode(batch.csi, module.network), 1e-9
    )
    fitted(module, data, max_steps=1)  # Nothing made in inference mode is in the way.


@pytest.mark.parametrize("kind", [LabelModule, RateModule])
def test_plain_loaders_of_csi(kind):
    drops, other = SCENARIO.sample(6), Scenario(3, 1, (2, 2)).sample(2)
    module, one = kind(rival(), validation_draws=8), trainer(max_epochs=2)
    mixed = DataLoader([*(drops[n] for n in range(2)), other[0]], batch_size=3)
    one.fit(module, DataLoader(drops, batch_size=4, shuffle=True), [DataLoader(drops, 4), mixed])
    assert one.global_step == 4 and module.network.training_record["sizes"] == [(4, 2, 3, 3)]
    (whole,) = trainer().validate(module, DataLoader(drops, 6), verbose=False)
    logged = {k: float(v) for k, v in one.callback_metrics.items()}
    assert logged["val/ratio/dataloader_idx_0"] == pytest.approx(whole["val/ratio"], rel=1e-5)
    assert logged["val/ratio/dataloader_idx_1"] != logged["val/ratio/dataloader_idx_0"]


def test_the_solvers_rate_is_not_carried_over_to_other_drops():
    used, fresh = label_module(), label_module()
    trainer().validate(used, DataLoader(SCENARIO.sample(2), 2), verbose=False)
    loader = DataLoader(SCENARIO.sample(2).replace(hardware="practical"), 2)
    assert trainer().validate(used, loader, verbose=False) == trainer().validate(
        fresh, loader, verbose=False
    )


def test_drops_without_labels_get_the_stored_ones_loss():
    module, batch = label_module(), labelled().batch(0)
    assert_close(module.mean_loss(batch.csi).detach(), module.mean_loss(batch).detach(), 1e-5)


def test_a_receiver_that_would_broadcast_is_refused():
    module = label_module()
    receiver = module.network.receiver
    module.network.receiver = lambda csi: nn.Receiver(*(f[:, :1] for f in receiver(csi)))
    with pytest.raises(InputError, match="shapes"):
        module.mean_loss(SCENARIO.sample(2))


def test_dropout_and_the_order_follow_the_seed_and_leave_the_generator_alone():
    def trained(seed, dropout, order_seed):
        lightning.seed_everything(seed, verbose=False)
        module, before = label_module(dropout), torch.get_rng_state()
        fitted(module, labelled(order_seed=order_seed), max_steps=2, limit_val_batches=0)
        assert torch.equal(torch.get_rng_state(), before)
        return weights(module)

    assert torch.equal(trained(1, 0.5, None), trained(1, 0.5, None))
    assert torch.equal(trained(1, 0, 0), trained(2, 0, 0))
    assert not torch.equal(trained(1, 0.5, 0), trained(2, 0.5, 0))
    assert not torch.equal(trained(1, 0, None), trained(2, 0, None))


def test_accumulation_equals_a_larger_batch():
    modules = [label_module(optimizer=torch.optim.SGD, learning_rate=0.5) for _ in range(2)]
    fitted(modules[0], labelled(batch_size=4), max_epochs=2)
    fitted(modules[1], labelled(batch_size=2), max_epochs=2, accumulate_grad_batches=2)
    assert_close(*map(weights, modules), 1e-5)
    assert not torch.allclose(weights(modules[0]), weights(label_module()), atol=1e-3)


def test_an_epoch_takes_every_sample_once_and_fresh_drops_never_repeat():
    def seen(data, **options):
        drops = []
        note = LambdaCallback(
            on_train_batch_start=lambda _, __, batch, ___: drops.append(batch.csi)
        )
        fitted(label_module(), data, callbacks=[note], max_epochs=2, limit_val_batches=0, **options)
        csi = CSI.concat(drops)
        return list(zip(csi.theta_x[:, 0, 0].tolist(), csi.power_w[:, 0].tolist(), strict=True))

    stored = seen(labelled())
    assert len(set(stored[:12])) == 12 and set(stored[:12]) == set(stored[12:])
    assert stored[:12] != stored[12:]
    fresh = functools.partial(DropData, SCENARIO, batch_size=2, train_drops=4, val_drops=1)
    assert len(set(seen(fresh()))) == 8
    assert len(set(seen(fresh(), overfit_batches=1))) == 2
    loader = fresh().train_dataloader()
    by_hand = CSI.concat([batch.csi for _ in range(2) for batch in loader])
    assert by_hand.theta_x[:, 0, 0].tolist() == [angle for angle, _ in seen(fresh())]


@pytest.mark.parametrize(
    ("stop", "workers"), [("step=2", 0), ("step=3", 0), ("end", 0), ("step=4", 1)]
)
def test_lightnings_own_resuming_is_exact(stop, workers):
    lightning.seed_everything(3, verbose=False)
    whole, resumed = label_module(0.5), label_module(0.5)
    every_step = ModelCheckpoint("steps", "{step}", every_n_train_steps=1, save_top_k=-1)
    every_epoch = ModelCheckpoint("steps", "end", every_n_epochs=2)
    fitted(whole, max_epochs=3, callbacks=[every_step, every_epoch])
    lightning.seed_everything(4, verbose=False)
    with pytest.warns(UserWarning, match="callbacks used to create the checkpoint"):
        fitted(resumed, labelled(num_workers=workers), f"steps/{stop}.ckpt", max_epochs=3)
    assert torch.equal(weights(whole), weights(resumed))
    assert not torch.equal(weights(whole), weights(label_module()))
    assert "earlier" not in resumed.network.training_record


@pytest.mark.parametrize(
    "make",
    [
        lambda: LabelModule(nn.DTN(1, 16)),
        lambda: RateModule(nn.BeamNet(1, 16)),
        lambda: FleetModule(nn.FleetNet(1, 16)),
    ],
    ids=["dtn", "beamnet", "fleetnet"],
)
def test_bf16_comes_close_to_float32(make):
    results = []
    for precision in ("32-true", "bf16-mixed"):
        torch.manual_seed(0)
        options = {"max_epochs": 1, "gradient_clip_val": 1, "precision": precision}
        module = make()
        untrained = weights(module)
        one = fitted(module, labelled(train_drops=4, val_drops=1), **options)
        assert not torch.equal(weights(module), untrained)
        results.append(one.callback_metrics["val/rate"].item())
    assert results[0] != results[1] == pytest.approx(results[0], rel=0.03)
    with pytest.raises(InputError, match="precision"):
        fitted(make(), precision="bf16-true", max_steps=1)


@pytest.mark.filterwarnings("ignore:Dynamo detected.*shapes.py")  # The tests' own check of shapes
@pytest.mark.parametrize("what", ["network", "module"])
def test_torch_compile_runs_and_leaves_an_ordinary_checkpoint(what):
    graphs = []

    def backend(graph, inputs):
        graphs.append(graph)
        return graph

    torch.compiler.reset()
    compiled = functools.partial(torch.compile, backend=backend)
    module = LabelModule(compiled(rival())) if what == "network" else compiled(label_module())
    plain = label_module()
    one = fitted(module, max_steps=2, limit_val_batches=0)
    fitted(plain, max_steps=2, limit_val_batches=0)
    assert any("linear" in graph.code for graph in graphs)
    stored = load_method(one.checkpoint_callback.best_model_path).network
    assert_close(weights(stored), weights(plain), 1e-5)
    assert not torch.allclose(weights(stored), weights(label_module()), atol=1e-3)


class PowerShares(nn.FleetNetwork):
    """It names one option of the four."""

    def __init__(self):
        super().__init__()
        self.exponent = torch.nn.Parameter(torch.zeros(()))

    def forward(self, fleet, serving_satellites=3, **others):
        assert isinstance(fleet, Fleet) and not others
        self.serving = serving_satellites
        problem = FleetProblem(fleet, serving_satellites)
        return problem.precoder(problem.first_duals(), problem.snr**self.exponent)


def test_a_network_for_fleets_gets_only_the_options_that_it_names():
    module = FleetModule(PowerShares())
    data = FleetData(Scenario(), SMALL_AREAS, train_drops=4, val_drops=1, test_drops=2)
    assert any(data.task(number, "train").protection for number in range(4))
    one = fitted(module, data, max_epochs=1)
    assert module.network.exponent != 0 and 0 < one.callback_metrics["val/ratio"] < 1.05
    precoders = one.predict(module, data)
    assert [p.size[2] for p in precoders] == [data.task(n, "test").fleet.num_users for n in (0, 1)]
    fleet = Fleet.of(SCENARIO.sample(1))
    module.mean_loss(Task(fleet, serving_satellites=1))
    assert tuple(Task(fleet)) == (fleet, 5, 0, None)  # Programs unpack it.
    assert module.network.serving == 1
    assert fitted(module, DataLoader([fleet] * 4, batch_size=2), max_epochs=1).global_step == 2
    assert RateModule(module.network).loss(Batch(SCENARIO.sample(1))).isfinite()


def test_a_wrong_pairing_names_the_right_one():
    with pytest.raises(InputError, match="FleetNetwork"):
        FleetModule(rival())
    with pytest.raises(InputError, match="FleetModule"):
        label_module().mean_loss(Fleet.of(SCENARIO.sample(1)))
    with pytest.raises(InputError, match="DataLoader"):
        DropData(SCENARIO.sample(1))
