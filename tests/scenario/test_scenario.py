import numpy as np
import pytest
import torch
from scipy import stats

from satprecode import InputError, LinkBudget, Region, Scenario, WalkerDelta, read_csi
from satprecode.scenario.channel_models import CHANNEL_MODELS, gas_loss_at_zenith_db
from satprecode.scenario.geometry import EARTH_RADIUS_M, Layout, latitude_longitude, vertical
from satprecode.scenario.variation import Variation
from tests.support import reference_file


def path_gain_db(csi):
    return (10 * csi.link_gain.log10() - LinkBudget().antenna_gain_db(csi.num_antennas)).numpy()


def test_drops_match_quadrigas_distributions():
    """A drop's links share its satellites, so ten drops are judged against other sets of ten."""
    theirs, ours = read_csi(reference_file("quadriga_drops.mat")), Scenario().sample(4400)
    quantities = [
        path_gain_db,
        lambda c: c.k_factor.log10().numpy(),
        lambda c: c.theta_x.numpy(),
        lambda c: c.theta_y.numpy(),
        lambda c: (c.theta_x.sin() * c.theta_y.sin()).numpy(),
    ]
    for quantity in quantities:
        pool = np.sort(quantity(ours[:400]), axis=None)

        def distance(csi, pool=pool, quantity=quantity):
            own = np.sort(quantity(csi), axis=None)
            return abs(np.searchsorted(pool, own) / len(pool) - np.linspace(0, 1, len(own))).max()

        chance = [distance(ours[i : i + 10]) for i in range(400, 4400, 10)]
        # A test at the 1% level over the five quantities, which would notice a shift of 0.1.
        assert distance(theirs) < np.quantile(chance, 1 - 0.01 / len(quantities)) < 0.1


def test_drops_match_the_quantiles_of_sixty_quadriga_drops():
    csi, links = Scenario().sample(600), Scenario().layout(range(600)).links()
    off_nadir = (csi.theta_x.sin() * csi.theta_y.sin()).acos().rad2deg()
    for values, quantiles, tolerance in [
        (np.degrees(links.elevation), [19.8, 37.9, 71.6], 0.7),
        (path_gain_db(csi), [-161.61, -157.87, -154.58], 0.15),
        (10 * csi.k_factor.log10(), [17.3, 26.8, 36.5], 0.4),
        (off_nadir, [16.7, 46.2, 59.3], 0.6),
    ]:
        assert np.quantile(values, [0.05, 0.5, 0.95]) == pytest.approx(quantiles, abs=tolerance)


def test_the_urban_model_leaves_quadrigas_links_with_standard_normal_residuals():
    links = np.genfromtxt(reference_file("quadriga_drops.csv"), delimiter=",", names=True)
    elevation = np.radians(links["elevation_deg"])
    model = CHANNEL_MODELS["quadriga_urban"].at(links["range_m"], elevation, 2.0)
    shadow = links["gain_db"] + model.path_loss + gas_loss_at_zenith_db(2) / np.sin(elevation)
    for residual in (
        shadow / model.shadow_std,
        (links["k_factor_db"] - model.k_mean) / model.k_std,
    ):
        assert stats.kstest(residual, "norm").pvalue > 0.01


@pytest.mark.parametrize(
    ("channel", "loss", "shadow_std", "k_mean", "k_std", "correlation"),
    [
        ("quadriga_dense_urban", 154.07, 0.03, 22.68, 10.79, -0.3),
        ("quadriga_urban", 154.17, 0.05, 22.77, 5.65, -0.1),
        ("quadriga_suburban", 153.90, 1.62, 13.15, 10.5, -0.6),
        ("quadriga_rural", 153.85, 1.60, 14.22, 10.47, -0.5),
        ("3gpp_dense_urban_s", 154.07, 1.2, 6.8, 1.9, 0),
        ("3gpp_urban_s", 154.07, 4, 3.68, 3.14, 0),
        ("3gpp_suburban_s", 154.07, 0.72, 12.85, 9.91, 0),
        ("3gpp_dense_urban_ka", 174.33, 0.6, 7.6, 1.3, 0),
        ("3gpp_urban_ka", 174.33, 4, 3.81, 4.25, 0),
        ("3gpp_suburban_ka", 174.33, 0.4, 5.4, 0.3, 0),
    ],
)
def test_channel_statistics_straight_below(channel, loss, shadow_std, k_mean, k_std, correlation):
    class Overhead:
        flattening = max_latitude_deg = 0.0

        def __len__(self):
            return 1

        def state(self, fraction):
            return np.array([[EARTH_RADIUS_M + 6e5, 0, 0]]), np.array([[0.0, 1, 0]])

    scenario = Scenario(4000, 1, channel=channel, constellation=Overhead(), region=Region(0, 0, 0))
    csi = scenario.sample(5)
    gain, k_factor = path_gain_db(csi).ravel(), 10 * csi.k_factor.log10().numpy().ravel()
    assert -gain.mean() == pytest.approx(loss, abs=0.01 + 0.03 * shadow_std)
    assert k_factor.mean() == pytest.approx(k_mean, abs=0.03 * k_std)
    assert (gain.std(), k_factor.std()) == pytest.approx((shadow_std, k_std), rel=0.03, abs=0.005)
    assert np.corrcoef(gain, k_factor)[0, 1] == pytest.approx(correlation, abs=0.03)


def test_angles_of_users_below_ahead_of_and_beside_a_satellite():
    """It flies east over (0°, 0°), so its array's y axis points south."""
    arc, orbit = np.radians(5), EARTH_RADIUS_M + 6e5
    users = np.array([[vertical(0, 0), vertical(0, arc), vertical(-arc, 0)]])
    position, heading = np.array([[[orbit, 0, 0]]]), np.array([[[0.0, 1, 0]]])
    links = Layout(users[:, 0], users, position, heading, np.zeros(1), 0).links()
    slant = np.sqrt(orbit**2 + EARTH_RADIUS_M**2 - 2 * orbit * EARTH_RADIUS_M * np.cos(arc))
    off_nadir, right = np.arcsin(EARTH_RADIUS_M * np.sin(arc) / slant), np.pi / 2
    assert links.range_m.ravel() == pytest.approx([6e5, slant, slant])
    assert links.elevation.ravel() == pytest.approx([right, *[right - arc - off_nadir] * 2])
    assert links.theta_x.ravel() == pytest.approx([right, right - off_nadir, right])
    assert links.theta_y.ravel() == pytest.approx([right, right, right - off_nadir])


def test_walker_orbits():
    position, heading = WalkerDelta().state(0.3)
    assert len(np.unique(position.round(), axis=0)) == 1680
    assert np.linalg.norm(position, axis=1) == pytest.approx(EARTH_RADIUS_M + 6e5)
    normal = np.cross(position, heading) / (EARTH_RADIUS_M + 6e5)
    assert np.degrees(np.arccos(normal[:, 2])) == pytest.approx(53)
    period_s = 5801.2  # of a circular orbit at 600 km
    later = WalkerDelta().state(0.3 + period_s / 86_400)[0]
    assert latitude_longitude(later)[0] == pytest.approx(latitude_longitude(position)[0], abs=0.01)


def test_users_are_uniform_and_satellites_the_nearest():
    scenario = Scenario(num_users=3000, region=Region(800, 48, 11))
    layout = scenario.layout([0])
    arc = np.arccos(layout.user_up[0] @ vertical(*np.radians([48, 11]))) * EARTH_RADIUS_M
    assert arc.max() <= 8e5 and stats.kstest((arc / 8e5) ** 2, "uniform").pvalue > 0.01
    centre, everyone = EARTH_RADIUS_M * layout.centre[0], WalkerDelta().state(layout.time[0])[0]
    nearest = np.sort(np.linalg.norm(everyone - centre, axis=1))[:5]
    assert np.linalg.norm(layout.satellites[0] - centre, axis=1) == pytest.approx(nearest)


@pytest.mark.parametrize("mask", [0, 25])
def test_links_below_the_horizon_or_the_mask_carry_nothing(mask):
    scenario = Scenario(num_satellites=60, min_elevation_deg=mask)
    above = np.degrees(scenario.layout(range(3)).links().elevation) > mask
    assert 0 < above.mean() < 1
    assert np.array_equal(scenario.sample(3).link_gain.numpy() > 0, above)


def test_a_drop_depends_on_its_number_split_and_seed_alone():
    def gain(indices, split="train", seed=0):
        csi = Scenario().drops(indices, split, seed)
        return Variation(scheduler_share=1).apply(csi, indices, split, seed).link_gain[-1]

    assert torch.equal(gain([0, 1, 7]), gain([7]))
    for other in (gain([6]), gain([7], "val"), gain([7], "eval"), gain([7], seed=1)):
        assert not torch.allclose(other, gain([7]), atol=0)


def test_variation_covers_what_evaluation_does():
    csi = Variation((15, 55)).apply(Scenario(12, 3).sample(400), range(400), "train", 0)
    assert csi.phase_var.min() < 0.01 and 0.98 < csi.phase_var.max() <= 1
    assert (10 * csi.k_factor.log10().mean((1, 2))).min() < 1
    assert csi.power_w.min() < 0.1 and csi.power_w.max() > 100
    for value in (csi.weight, csi.noise_w / 1e-15, csi.power_w):
        assert 0.15 < (value.std(1) > 1e-6).double().mean() < 0.35
    assert 0.01 < (csi.link_gain == 0).double().mean() < 0.1


def test_the_link_budget():
    assert 10 * np.log10(LinkBudget().noise_w) + 30 == pytest.approx(-122.2, abs=0.01)
    assert LinkBudget().antenna_gain_db(100) == 26
    assert LinkBudget(array_gain=False, receive_gain_dbi=3).antenna_gain_db(100) == 9


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"carrier_ghz": 12}, "needs zenith_loss_db"),
        ({"channel": "3gpp_urban_s", "carrier_ghz": 20}, "carrier_ghz"),
        ({"channel": "quadriga_urbn"}, "did you mean quadriga_urban"),
        ({"num_users": 2.5}, "num_users"),
        ({"num_satellites": 7, "constellation": WalkerDelta(2, 3)}, "has only 6"),
    ],
)
def test_impossible_settings(settings, message):
    with pytest.raises(InputError, match=message):
        Scenario(**settings)
