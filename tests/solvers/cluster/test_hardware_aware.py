import pytest
import torch

from satprecode import (
    Hardware,
    SatprecodeWarning,
    approximate_rates,
    method_names,
    precode,
    read_csi,
)
from satprecode.api.methods import load_method
from satprecode.evaluation.entries import blind
from satprecode.rates.smooth import smooth_rates
from tests.api.test_schemes import EXTREMES, scheme
from tests.support import assert_close, few_rounds, power_used, random_csi, reference_file

pytestmark = pytest.mark.filterwarnings("ignore:the input is far", "ignore:.*max_iterations")
PRACTICAL = Hardware.preset("practical")


def check_within_limits(csi, method):
    weights = precode(csi, scheme(method), **few_rounds(method))
    limit = csi.hardware.headroom * csi.power_w[..., None] / csi.num_antennas
    assert (weights.abs().square().sum(-1) <= limit * (1 + 1e-9)).all()
    assert (power_used(weights) <= csi.power_w * (1 + 1e-9)).all()
    assert (weights.abs().sum(2).mT[~csi.usable] == 0).all()
    assert torch.equal(power_used(weights).sum(1) > 0, csi.usable.flatten(1).any(1))


@pytest.mark.parametrize("method", method_names())
def test_no_scheme_exceeds_a_limit(method):
    for headroom_db in (-3, 0, 1):
        hardware = PRACTICAL.replace(antenna_headroom_db=headroom_db, element="3gpp", spacing=0.6)
        check_within_limits(random_csi(array=(3, 5)).replace(hardware=hardware), method)


@pytest.mark.parametrize("method", ["ms_wsr", "beamnet"])
@pytest.mark.parametrize("extreme", EXTREMES)
def test_extremes_on_real_hardware(method, extreme):
    csi = random_csi(drops=3).at_power(torch.tensor([-20.0, 35, 80]))
    check_within_limits(EXTREMES[extreme](csi).replace(hardware=PRACTICAL), method)


def test_a_blind_scheme_gets_the_better_of_turning_down_and_clipping():
    ideal = random_csi(drops=2, users=8).at_power(torch.tensor([0.0, 70]))
    free, csi = precode(ideal, "ms_jocdwm"), ideal.replace(hardware=Hardware(0))
    excess = (
        free.abs().square().sum(-1, keepdim=True) * 12 / csi.power_w[..., None, None]
    ).clamp_min(1)
    clipped, back_off = free / excess.sqrt(), free / excess.amax(2, keepdim=True).sqrt()
    assert_close(precode(csi, "ms_jocdwm")[0], clipped[0], 1e-9)
    assert_close(precode(csi, "ms_jocdwm")[1], back_off[1], 1e-9)


@pytest.mark.parametrize(
    ("hardware", "array", "snr_db"),
    [
        (Hardware(0), (3, 4), 20),
        (Hardware(1, 1, 10), (2, 7), 10),
        (Hardware(pointing_error_deg=1), (7, 6), 25),
        (PRACTICAL.replace(antenna_headroom_db=-2, pointing_error_deg=1), (4, 4), 15),
    ],
    ids=str,
)
def test_gradient_ascent_on_the_weights_finds_little_more_than_ms_wsr(hardware, array, snr_db):
    csi = random_csi(7, users=6, array=array, snr_db=snr_db).replace(hardware=hardware)
    ours, unaware = precode(csi, "ms_wsr"), precode(csi, blind(load_method("ms_wsr")))
    unit = (csi.power_w / csi.num_antennas).sqrt()[..., None, None]

    def value(weights):
        return (smooth_rates(csi, weights) * csi.weight).sum()

    def feasible(free):
        free = (
            free
            / (free.abs().square().sum(-1, keepdim=True) / hardware.headroom).clamp_min(1).sqrt()
        )
        return (
            unit
            * free
            / free.abs().square().sum(-1, keepdim=True).mean(2, keepdim=True).clamp_min(1).sqrt()
        )

    found = []
    for start in (ours, unaware):
        free = (start / unit).contiguous().requires_grad_()
        optimizer = torch.optim.Adam([free], 0.01)
        for step in range(150):
            optimizer.param_groups[0]["lr"] = 0.01 * 0.98**step
            optimizer.zero_grad()
            (-value(feasible(free))).backward()
            optimizer.step()
        found.append(value(feasible(free)).item())
    assert value(ours) >= 0.995 * max(found) and found[1] > 1.002 * value(unaware)


def test_polishing_never_loses_on_real_hardware():
    csi = random_csi(drops=4, snr_db=25).replace(hardware=PRACTICAL)
    plain, polished = (
        (smooth_rates(csi, precode(csi, "ms_jocdwm", polish=n)) * csi.weight).sum(1)
        for n in (0, 12)
    )
    assert (polished > plain).all()


@pytest.mark.parametrize(
    ("hardware", "power_dbm", "blind_jocdwm", "best_found"),
    [(Hardware(0), 50, 329.1, 438.9), (PRACTICAL, 50, 206.4, 242.2)],
    ids=str,
)
def test_the_reference_figures(hardware, power_dbm, blind_jocdwm, best_found):
    csi = read_csi(reference_file("quadriga_drops.mat"), power_dbm=power_dbm, hardware=hardware)
    rate = {
        m: approximate_rates(csi, precode(csi, m)).sum() / 10
        for m in ("ms_jocdwm", "ms_wsr", "beamnet")
    }
    assert rate["ms_jocdwm"] == pytest.approx(blind_jocdwm, rel=0.005)
    assert rate["ms_wsr"] >= 0.99 * best_found and rate["beamnet"] >= 0.97 * best_found


def test_large_errors_get_a_warning():
    with pytest.warns(SatprecodeWarning, match="pointing_error_deg.*stay true"):
        precode(random_csi().replace(hardware=Hardware(pointing_error_deg=10)), "ms_wsr")


def test_rzf_is_the_dense_formula_with_equal_power_a_beam():
    from tests.rates.brute_force import channel_vectors

    csi = random_csi(drops=1, satellites=1)
    h, weights = torch.from_numpy(channel_vectors(csi))[0], precode(csi, "rzf")[0, 0]
    assert_close(weights.abs().square().sum(0), (csi.power_w[0] / 5).expand(5), 1e-9)
    # Hᴴ(HHᴴ + αI)⁻¹ has columns w with (HᴴH + αI) w ∝ h_k*, for one α.
    alphas = []
    for k, w in enumerate(weights.T):
        fit = torch.linalg.lstsq(
            torch.stack([w, h[k].conj()], 1), -(h.mH @ h @ w)[:, None]
        ).solution
        alphas.append(fit[0, 0])
    assert alphas[0].real > 0
    assert_close(torch.stack(alphas), alphas[0].real.expand(5), 1e-6)
