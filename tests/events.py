"""Things that people measure in real-time images, and how much of each a reconstruction keeps.

The benchmarks use these too. Each function returns image series to scan, and a function that takes
the magnitudes reconstructed of them and their truths, and returns the share kept of each thing.
"""

import numpy as np
from scipy import ndimage

from mri_kfcs.simulation._canvas import Canvas, make_texture, paint
from mri_kfcs.simulation._phantoms import END_SYSTOLE, heart

SETTLED = 10  # frames before the first event
# A beat of 20 frames: systole, early filling, a pause, and the atrial kick.
CONTRACTION = np.interp(np.arange(20), [0, 2, 7, 8, 12, 16, 19], [0, 0.25, 1, 0.97, 0.3, 0.22, 0])


def kept(ours, true):
    """Return the share of `true` that `ours` holds, by least squares."""
    return float(np.vdot(true, ours) / np.vdot(true, true))


def filling(size, seed=0):
    """A heart that beats two and a half times. Its left ventricle is segmented by a threshold."""
    canvas, texture = Canvas.square(size), make_texture(np.random.default_rng(seed))
    phases = np.arange(SETTLED, SETTLED + 50) % 20
    cycles = 2 * END_SYSTOLE * np.arcsin(np.sqrt(CONTRACTION[phases])) / np.pi
    series = np.array([heart(canvas, texture, cycle, 0) for cycle in cycles])
    ventricle = canvas.ellipse(-0.12, 0.12, 0.19, 0.19) > 0.5

    def measure(ours, truths):
        muscle, blood = np.quantile(truths[0][:, ventricle], [0.15, 0.85])

        def areas(images):
            level = (images[SETTLED:, ventricle] - muscle) / (blood - muscle)
            return np.clip(2 * level - 0.5, 0, 1).sum(axis=1)

        found, true = areas(ours[0]), areas(truths[0])
        phase = phases[SETTLED:-1]
        early, atrial = (phase >= 8) & (phase < 12), (phase >= 16) & (phase < 19)
        return {
            "ejection": kept(found - found.mean(), true - true.mean()),
            "early filling": kept(np.diff(found)[early], np.diff(true)[early]),
            "atrial filling": kept(np.diff(found)[atrial], np.diff(true)[atrial]),
        }

    return [series], measure


def speech(images, reach):
    """`images` with and without a closure and a slit of two frames, and a trill of `reach` pixels.

    The trill has a period of 3.3 frames. Each event is put where the images move much.
    """
    plain, canvas = np.abs(images).astype(float), Canvas.square(images.shape[1])
    tissue, pixel = np.quantile(plain, 0.9), canvas.pixel
    motion = ndimage.gaussian_filter(plain.std(axis=0), 2)
    darkness = ndimage.gaussian_filter(tissue - plain.mean(axis=0), 2).clip(0, tissue)
    places = {}
    for name, fitness in (("closure", darkness), ("slit", tissue - darkness), ("trill", darkness)):
        best = np.unravel_index((motion * fitness**2).argmax(), motion.shape)
        places[name] = canvas.y[best], canvas.x[best]
        motion *= canvas.ellipse(*places[name], 16 * pixel, 16 * pixel) < 0.5

    def shape(name, height, width, shift=0):
        return canvas.moved(shift * pixel).ellipse(*places[name], height * pixel, width * pixel)

    marked = plain.copy()
    for t in range(len(plain)):
        has_begun = t >= SETTLED
        paint(plain[t], shape("trill", 2, 4), tissue)
        paint(
            marked[t], shape("trill", 2, 4, has_begun * reach * np.sin(2 * np.pi * t / 3.3)), tissue
        )
        paint(marked[t], shape("closure", 3, 2) * (has_begun and t % 12 in (1, 2)), tissue)
        paint(marked[t], shape("slit", 4, 1) * (has_begun and t % 12 in (6, 7)), 0)

    def measure(ours, truths):
        figures = {}
        for name in places:
            near = shape(name, 6, 6) > 0.5
            both = [(pair[1] - pair[0])[SETTLED:, near] for pair in (ours, truths)]
            if name == "trill":  # its mean is only a blur, which any method keeps
                both = [difference - difference.mean(axis=0) for difference in both]
            figures[name] = kept(*both)
        return figures

    return [plain, marked], measure


def perfusion(size, seed=0):
    """A first pass while breathing, with and without a part of the wall that enhances 30% less."""
    canvas, texture = Canvas.square(size), make_texture(np.random.default_rng(seed))
    healthy, starved = np.zeros((2, 30, size, size), complex)
    for t in range(30):
        breath = np.sin(2 * np.pi * t / 5.3)
        in_blood, in_muscle = (max(t - start, 0) / rise for start, rise in ((6, 5), (9, 9)))
        bolus = 0.3 + 3 * in_blood**2 * np.exp(2 - 2 * in_blood) + min(in_blood, 1) / 2
        centred = canvas.moved(0.03 * breath - 0.12, 0.008 * breath + 0.12)
        wall = centred.ellipse(0, 0, 0.245, 0.245) * (1 - centred.ellipse(0, 0, 0.175, 0.17))
        enhancement = 0.5 * wall * in_muscle * np.exp(1 - in_muscle)
        healthy[t] = heart(canvas, texture, 0, breath, bolus) + enhancement
        starved[t] = healthy[t] - 0.3 * enhancement * centred.ellipse(0.19, 0, 0.04, 0.1)
    near = canvas.ellipse(0.07, 0.12, 0.14, 0.2) > 0.5

    def measure(ours, truths):
        return {"defect": kept(*((pair[1] - pair[0])[14:, near] for pair in (ours, truths)))}

    return [healthy, starved], measure
