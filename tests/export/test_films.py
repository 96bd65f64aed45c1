"""Films with sound, slowed or bare, and folders of results."""

from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image
from scipy.io import wavfile

import mri_kfcs

pytestmark = pytest.mark.usefixtures("cli")
PERIOD_MS, FLASH = 12, 21


def flashing(path="result.h5", times_ms=None):
    image = np.full((30, 16, 16), 0.3, np.complex64)
    image[:, 0] = 1
    image[FLASH] = 1
    arrays = {"image": image} | ({} if times_ms is None else {"time_ms": times_ms})
    mri_kfcs.Result(arrays, {"frame_period_ms": PERIOD_MS, "format": "mri-kfcs result"}).save(path)


def clicking(path, at_ms, seconds=2.0, rate=20_000):
    sound = np.zeros(int(seconds * rate), np.int16)
    sound[round(at_ms * rate / 1000) :][:10] = 30_000
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    wavfile.write(path, rate, sound)


def flash_and_click_ms(path):
    """The middle of the brightest picture, and the time of the loudest sample."""
    with av.open(str(path)) as film:
        half = 0.5 / film.streams.video[0].average_rate
        flash = max((f.to_ndarray().mean(), f.time + half) for f in film.decode(video=0))[1]
    with av.open(str(path)) as film:
        pieces = [(abs(f.to_ndarray()[0]), f) for f in film.decode(audio=0)]
    loudness, piece = max(pieces, key=lambda pair: pair[0].max())
    return 1000 * flash, 1000 * (piece.time + loudness.argmax() / piece.sample_rate)


@pytest.mark.parametrize(("offset", "slow"), [(0, 1), (700, 1), (-100, 4)])
def test_a_click_and_a_flash_coincide(offset, slow, cli):
    flashing()
    clicking("a.wav", offset + (FLASH + 0.5) * PERIOD_MS)
    flags = "--audio", "a.wav", f"--audio-offset-ms={offset}", "--slow-down", slow
    cli("export", "result.h5", "-o", "a.mp4", *flags)
    flash, click = flash_and_click_ms("a.mp4")
    assert flash == pytest.approx((FLASH + 0.5) * PERIOD_MS * slow, abs=1)
    assert click == pytest.approx(flash, abs=PERIOD_MS / 4)


def test_sound_keeps_step_through_a_late_start_and_a_pause():
    times_ms = 500 + PERIOD_MS * np.arange(30.0) + 200 * (np.arange(30) >= 10)
    flashing(times_ms=times_ms)
    clicking("a.wav", times_ms[FLASH])
    mri_kfcs.export_result("result.h5", "a.mp4", audio="a.wav")
    flash, click = flash_and_click_ms("a.mp4")
    assert click == pytest.approx(flash, abs=PERIOD_MS / 2)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o a.mp4 --audio short.wav", "short.wav: the recording ends at 0.20 s"),
        ("-o a.mp4 --audio result.h5", "not sound"),
        ("-o a.mp4 --audio mute.mp4", "has no sound"),
        ("-o a.mp4 --audio missing.wav", "missing.wav"),
        ("-o a.gif --audio short.wav", "only MP4"),
        ("-o a.mp4 --audio-offset-ms 5", "pass --audio"),
        ("-o a.mp4 --slow-down 0", "--slow-down is 0"),
        ("-o a.nii --no-labels", "for MP4 and GIF"),
    ],
)
def test_what_cannot_be_played_is_refused(flags, cause, refused):
    flashing()
    clicking("short.wav", 10, seconds=0.2)
    if "mute" in flags:
        mri_kfcs.export_result("result.h5", "mute.mp4")
    assert cause in refused("export", "result.h5", *flags.split())
    assert not list(Path().glob("a.*"))


def test_a_gif_can_be_slowed_and_bare():
    flashing()
    mri_kfcs.export_result("result.h5", "a.gif", slow_down=5, no_labels=True)
    with Image.open("a.gif") as film:
        assert film.info["duration"] == FLASH * PERIOD_MS * 5  # like pages are merged
        assert np.ptp(np.array(film.convert("L"))[film.height // 3 :]) == 0


def test_a_corpus_keeps_its_folders_and_finds_each_recording(refused):
    for subject, click_ms in (("one", 100), ("two", 200), ("mute", None)):
        flashing(f"results/{subject}/vowels.h5")
        if click_ms:
            clicking(f"sound/{subject}/vowels.wav", click_ms)
    mri_kfcs.simulate("heart", "results/kspace.h5", size=16, frames=2)
    assert "--format" in refused("export", "results", "-o", "films")
    with pytest.raises(mri_kfcs.InputError, match="1 of 3 results were not exported"):
        mri_kfcs.export_result("results", "films", format="mp4", audio="sound")
    films = sorted(Path("films").rglob("*.*"))
    assert films == [Path("films/one/vowels.mp4"), Path("films/two/vowels.mp4")]
    assert [flash_and_click_ms(film)[1] for film in films] == pytest.approx([100, 200], abs=2)


def test_a_result_times_its_frames_and_a_cine_its_phases():
    kspace = np.ones((3, 8, 8), np.complex64)
    settings = {"method": "zero-filled", "trust_kspace": True}
    assert mri_kfcs.reconstruct(kspace, **settings).time_ms is None
    timed = mri_kfcs.reconstruct(kspace, "timed.h5", frame_period_ms=40, **settings)
    np.testing.assert_allclose(timed.time_ms, [20, 60, 100])
    mri_kfcs.simulate("heart", "in.mrd", exam="gated", size=24, coils=2)
    cine = mri_kfcs.reconstruct("in.mrd", cine=4, method="zero-filled")
    np.testing.assert_allclose(
        cine.time_ms / cine.attributes["rr_interval_ms"], np.arange(1, 8, 2) / 8
    )
