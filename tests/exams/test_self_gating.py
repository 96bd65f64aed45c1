"""Finding the beats in real-time images, for many rhythms."""

import numpy as np
import pytest

from mri_kfcs import InputError
from mri_kfcs.gating import find_gating
from mri_kfcs.simulation._canvas import Canvas, make_texture
from mri_kfcs.simulation._phantoms import heart

CLOCK = np.arange(0, 10_000, 45.0)


def chest(cycles, depth, breath_ms, rng):
    canvas, texture = Canvas.square(32), make_texture(rng)
    breaths = depth * np.sin(np.pi * CLOCK / breath_ms) ** 4
    images = np.abs([heart(canvas, texture, *at) for at in zip(cycles, breaths, strict=True)])
    return images + 0.005 * rng.normal(size=images.shape)


@pytest.mark.parametrize(
    ("beat_ms", "ectopic", "depth"),
    [(520, True, 2), (1150, True, 2), (1300, False, 0), (700, False, 4)],
    ids=["fast", "slow", "breath-held", "deep breaths"],
)
def test_each_moment_is_placed_in_its_beat(beat_ms, ectopic, depth, rng):
    lengths = beat_ms * rng.uniform(0.92, 1.08, 30)
    lengths[3:5] *= (0.6, 1.4) if ectopic else 1
    starts = np.cumsum([-200, *lengths])  # systole keeps its length
    knots = np.add.outer(starts, (0, 0.4 * beat_ms)), np.add.outer(range(31), (0, 0.4))
    cycles = np.interp(CLOCK, *map(np.ravel, knots))
    found, _, kept = find_gating(chest(cycles, depth, 3700, rng), CLOCK, None).place(CLOCK)
    slips = np.exp(2j * np.pi * (found - cycles))[kept]
    assert np.angle(slips / slips.mean()).std() < 2 * np.pi * 0.03
    assert abs(np.angle(slips.mean())) < 2 * np.pi * 0.06  # phase 0 is near the R wave
    assert kept.mean() > 0.6


@pytest.mark.parametrize("breath_ms", [2200, 3000, 4000])
def test_breathing_alone_is_no_heartbeat(breath_ms, rng):
    with pytest.raises(InputError, match="no heartbeat"):
        find_gating(chest(0 * CLOCK, 4, breath_ms, rng), CLOCK, None)
