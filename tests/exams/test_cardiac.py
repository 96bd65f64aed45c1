"""Gating and flow."""

import io
from types import SimpleNamespace

import ismrmrd
import nibabel
import numpy as np
import pydicom
import pytest
from helpers import acquire, heart, nmse_db, to_image, to_kspace
from scipy import signal

from mri_kfcs import InputError, load_result, reconstruct
from mri_kfcs.io import ReadOptions, messages, open_scan
from mri_kfcs.io.readouts._concomitant import concomitant_phase
from mri_kfcs.pipeline import Options
from mri_kfcs.server._session import Session
from mri_kfcs.simulation._body import BEAT_MS, PHASES, TR_MS


def test_a_retrospective_cine_is_sorted_by_its_ecg_from_a_file_and_live(examined, cli, caplog):
    exam = examined("gated")
    cli("reconstruct", "in.mrd", "-o", "out.h5")
    result = load_result("out.h5")
    assert nmse_db(abs(result.image), exam.truth) < -25
    assert result.attributes["rr_interval_ms"] == pytest.approx(BEAT_MS, rel=0.1)
    assert len(reconstruct("in.mrd", time="phase", method="zero-filled").image) > 2 * PHASES
    with ismrmrd.Dataset("in.mrd", mode="r") as file:
        session = Session(file.read_xml_header(), Options.parse("kf-modcs", 1, {}))
    with ismrmrd.File("in.mrd", "r") as file:
        items = (item.to_bytes() for item in file["dataset"].acquisitions[:])
        sent = io.BytesIO(b"".join(b"\xf0\x03" + item for item in items) + b"\x04\x00")
    assert not [done for message in messages(sent.read) for done in session.add(message)]
    np.testing.assert_array_equal([done.image for done in session.finish()], result.image)
    cli("export", "out.h5", "-o", "dicom")
    last = pydicom.dcmread(f"dicom/slice000_frame{PHASES - 1:05}.dcm")
    assert (last.CardiacNumberOfImages, last.SliceLocation) == (PHASES, 0)
    assert last.TriggerTime == pytest.approx(last.NominalInterval * (1 - 1 / PHASES), abs=1)


@pytest.mark.parametrize("ecg", [True, False])
@pytest.mark.slow
def test_a_free_breathing_scan_becomes_one_beat_at_rest(ecg, examined, caplog):
    def change(exam):
        if ecg:  # a false trigger
            exam.since_beat_ms[1000:] -= exam.since_beat_ms[1000] * (
                np.cumsum(np.diff(exam.since_beat_ms[999:]) < 0) == 0
            )
        else:
            exam.since_beat_ms = None

    exam = examined("free-breathing", change, frames=110)
    result = reconstruct("in.mrd", cine=PHASES)
    fine, starts = signal.resample(exam.truth, 4 * PHASES), [0] if ecg else range(4 * PHASES)
    error = min(nmse_db(abs(result.image), np.roll(fine, s, 0)[::4]) for s in starts)
    assert error < (-24 if ecg else -22)  # with the breathing left in, it is -17
    assert result.attributes["heart_rate_bpm"] == pytest.approx(60_000 / BEAT_MS, rel=0.07)
    assert result.attributes["gating_source"] == ("mended ECG" if ecg else "the images")
    assert result.attributes["beats_used"] == result.attributes["beats_found"]
    assert result.attributes["readouts_used"] > 0.6 and not caplog.records


def test_beats_come_from_the_waveform_where_the_readouts_have_no_ecg(examined):
    since = []
    examined(
        "free-breathing",
        lambda e: (since.append(e.since_beat_ms), setattr(e, "since_beat_ms", None)),
        frames=80,
        size=16,
    )
    wave = ismrmrd.Waveform.from_array(np.array([since[0] * 0 + 2048, since[0] < TR_MS], np.uint32))
    wave.time_stamp, wave.sample_time_us = 1000, 1000 * TR_MS
    with ismrmrd.Dataset("in.mrd") as file:
        file.append_waveform(wave)
    with open_scan("in.mrd", ReadOptions(cine=8)) as scan:
        np.testing.assert_allclose(
            scan.triggers_ms(0) - 2500, TR_MS * np.flatnonzero(since[0] < TR_MS), atol=1
        )


@pytest.mark.parametrize(
    ("truth", "cause"),
    [
        (np.repeat(heart(1, (24, 24)), 90, axis=0), "no heartbeat"),
        (heart(90, (24, 24), "vocal-tract"), "no heartbeat"),
        (heart(30, (24, 24)), "heartbeat"),
    ],
    ids=["phantom", "speech", "too short"],
)
def test_no_cine_is_made_without_enough_heartbeats(truth, cause):
    with pytest.raises(InputError, match=cause):
        reconstruct(**acquire(truth, coils=2), cine=10, frame_period_ms=45)


@pytest.mark.parametrize("offline", [False, True])
def test_flow_is_neither_damped_nor_late_nor_offset(offline, examined, caplog):
    def tilt(exam):  # a background of up to a radian, along the readout
        encoded = exam.counters["set"] == 1
        ramp = np.exp(1j * np.linspace(-1.2, 0.6, 64))
        exam.samples[encoded] = to_kspace(to_image(exam.samples[encoded, :, None]) * ramp)[:, :, 0]

    exam = examined("flow", tilt, size=64, frames=30, acceleration=8)
    velocity = reconstruct("in.mrd", offline=offline).velocity
    vessel, late = exam.known.max(axis=0) > 5, np.s_[8:]
    ours, true = ((v * vessel).sum(axis=(1, 2))[late] for v in (velocity[1], exam.known))
    assert np.abs(ours - true).max() < 0.12 * true.max()
    assert ours.sum() == pytest.approx(true.sum(), rel=0.05)
    assert not velocity[0].any() and not caplog.records


def test_velocity_is_exported_and_a_flag_gives_the_venc(examined, cli):
    examined("flow", lambda exam: exam.parameters.clear(), size=32, frames=6)
    assert reconstruct("in.mrd").velocity is None
    cli("reconstruct", "in.mrd", "-o", "out.h5", "--venc", 150)
    velocity = load_result("out.h5").velocity[1]
    assert load_result("out.h5").geometry.frame_period_ms == pytest.approx(60, rel=0.01)  # of both
    cli("export", "out.h5", "-o", "flow.nii.gz")
    np.testing.assert_array_equal(
        nibabel.load("flow_velocity.nii.gz").get_fdata()[:, :, 0].T, velocity
    )
    cli("export", "out.h5", "-o", "dicom")
    image = pydicom.dcmread("dicom/velocity001_frame00005.dcm")
    np.testing.assert_allclose(
        image.pixel_array * image.RescaleSlope + image.RescaleIntercept, velocity[5], atol=0.1
    )


@pytest.mark.parametrize("position", ["HFS", "FFP"])
def test_the_concomitant_phase_follows_the_magnets_axes(position):
    coefficients = {f"MaxwellCoefficient_{i}": c for i, c in enumerate((2, 3, 5, 7))}
    protocol = SimpleNamespace(parameters=coefficients, position=position, siemens=False)
    head = {"position": (10, 20, 30), "read_dir": np.eye(3)[0], "phase_dir": np.eye(3)[2]}
    x, y, z = np.multiply((0.014, 0.02, 0.028), (1, -1, -1) if position == "HFS" else 1)
    expected = 2 * np.pi * (2 * z * z + 3 * (x * x + y * y) + 5 * x * z + 7 * y * z)
    assert concomitant_phase(protocol, head, (4, 6), (2, 4))[1, 4] == pytest.approx(expected)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_concomitant_phase_of_either_sign_is_no_velocity(sign, examined, monkeypatch):
    bowl = np.broadcast_to(5 * np.linspace(-1, 1, 48) ** 2, (48, 48))

    def bend(exam):
        encoded, turn = exam.counters["set"] == 1, np.exp(1j * sign * bowl[0])
        exam.samples[encoded] = to_kspace(to_image(exam.samples[encoded, :, None]) * turn)[:, :, 0]

    exam = examined("flow", bend, frames=10)
    monkeypatch.setattr("mri_kfcs.io.readouts._sorted_scan.concomitant_phase", lambda *_: bowl)
    still = (exam.truth[0, -1] > 0.3) & ~exam.known.any(axis=0)
    assert np.abs(reconstruct("in.mrd", offline=True).velocity[1][:, still]).mean() < 3


def test_velocities_past_the_venc_are_warned_of(examined, caplog, monkeypatch):
    monkeypatch.setattr("mri_kfcs.simulation._exams.VENC", 70)
    examined("flow", size=64, frames=16)
    reconstruct("in.mrd", slice=1)
    assert "aliased" in caplog.text
