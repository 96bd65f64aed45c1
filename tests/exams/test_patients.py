"""Gated cines of untidy patients: each keeps its heartbeat, or says that it cannot."""

import json
import re
from pathlib import Path

import h5py
import numpy as np
import pydicom
import pytest
from cines import cine_errors, cine_settings, scan_patient
from helpers import nmse_db

from mri_kfcs import load_result, reconstruct
from mri_kfcs.io import ReadOptions, open_scan
from mri_kfcs.simulation._patients import Patient

pytestmark = pytest.mark.usefixtures("cli")
IN = Path("in.mrd")


def solved(patient, **how):
    truth = scan_patient(patient, IN, **how)
    result = reconstruct(IN, "out.h5", **cine_settings(patient))
    return result, truth, *cine_errors(result.image, truth)


@pytest.mark.parametrize(
    ("patient", "source"),
    [
        (Patient("lines", (48,)), "ECG"),
        (Patient("lines", (105,), "ectopic", "resting", "t-waves"), "mended ECG"),
        (Patient("spokes", (66,), breathing="even", ecg="missed"), "mended ECG"),
        (Patient("segmented", (52, 96)), "ECG"),
    ],
    ids=["slow pulse, held breath", "T waves", "a missed R wave", "two breath-holds"],
)
def test_a_cine_keeps_its_ejection_fraction_and_its_timing(patient, source, caplog):
    result, truth, lost, late = solved(patient)
    assert np.abs(lost).max() < 3 and np.abs(late).max() <= 0.5
    assert nmse_db(abs(result.image).reshape(truth.shape), truth) < -22  # and so at expiration
    np.testing.assert_allclose(result.attributes["heart_rate_bpm"], patient.pulses_bpm, rtol=0.04)
    assert result.attributes["gating_source"] == source and not caplog.records
    if patient.protocol != "segmented":
        assert result.attributes["breathing_corrected"] == (patient.breathing != "held")


def test_self_gated_slices_line_up_and_each_has_its_own_pulse_in_dicom(cli, caplog):
    def end_early(exam):
        kept = (exam.counters["slice"] == 0) | (exam.counters["repetition"] < 210)
        exam.samples, exam.times_ms = exam.samples[kept], exam.times_ms[kept]
        exam.counters = {name: values[kept] for name, values in exam.counters.items()}

    patient = Patient("lines", (60, 84), breathing="even", ecg="none")
    result, truth, lost, late = solved(patient, change=end_early)
    assert np.abs(lost).max() < 3 and np.ptp(late) <= 0.75 and not caplog.records
    assert nmse_db(abs(result.image).mean(axis=1), truth.mean(axis=1)) < -24
    cli("export", "out.h5", "-o", "dicom")
    for slice_, pulse in enumerate(patient.pulses_bpm):
        last = pydicom.dcmread(f"dicom/slice{slice_:03}_frame00015.dcm")
        assert last.NominalInterval == pytest.approx(60_000 / pulse, rel=0.04)
        assert last.TriggerTime == pytest.approx(last.NominalInterval * 15 / 16, abs=1)
    signals = json.loads(result.attributes["gating_signals"][0])
    cardiac, deep = np.array(signals["cardiac"]), np.array(signals["breathing"]) > 0.7
    assert cardiac[deep].std() > 0.7 * cardiac[~deep].std()  # the trace goes on through a breath


@pytest.mark.parametrize(
    ("patient", "warning", "is_right"),
    [
        (Patient("lines", (80,), "bigeminy"), "the rhythm is irregular.*leave out --cine", True),
        (Patient("lines", (72,), ecg="noise"), "triggers do not follow the heartbeat", True),
        (Patient("segmented", (70,), ecg="missed"), "1 missed R wave", True),
        (Patient("segmented", (70,), "ectopic"), "ectopic beat", True),
        (Patient("segmented", (70,), ecg="t-waves"), "false trigger", False),
        (Patient("segmented", (70,), ecg="noise"), "irregular|faulty", False),
    ],
    ids=lambda value: (
        f"{value.protocol} {value.rhythm} {value.ecg}" if type(value) is Patient else ""
    ),
)
def test_a_doubtful_cine_names_what_was_seen(patient, warning, is_right, caplog):
    _, _, lost, _ = solved(patient, size=40)
    (message,) = caplog.messages
    assert re.search(warning, message)
    assert abs(lost[0]) < 3 or not is_right


def test_a_steady_trigger_that_is_not_the_hearts_is_warned_of():
    scan_patient(Patient("segmented", (70,)), IN)
    with open_scan(IN, ReadOptions()) as scan:
        assert not any("keep time" in note for note in scan.info.notes)
    IN.unlink()
    scan_patient(Patient("segmented", (77,), ecg="simulated"), IN)
    with open_scan(IN, ReadOptions()) as scan:
        assert any("keep time" in note for note in scan.info.notes)


def test_the_units_and_the_range_of_time_stamps_do_not_matter():
    scan_patient(Patient("segmented", (64, 88)), IN, size=24)
    expected, clean = reconstruct(IN, method="zero-filled"), IN.read_bytes()
    for fault in ("ECG times in ms", "stamps that wrap", "midnight"):
        IN.write_bytes(clean)
        with h5py.File(IN, "r+") as file:
            rows = file["dataset/data"][()]
            head, stamps = rows["head"], rows["head"]["acquisition_time_stamp"]
            if fault == "ECG times in ms":
                head["physiology_time_stamp"] = 2.5 * head["physiology_time_stamp"] + 1
            else:
                span = 2**16 if fault == "stamps that wrap" else 34_560_000
                stamps[:] = (stamps + span - 2000) % span
            file["dataset/data"][...] = rows
        result = reconstruct(IN, method="zero-filled")
        assert nmse_db(result.image, expected.image) < -45, fault
        np.testing.assert_allclose(result.attributes["heart_rate_bpm"], (64, 88), rtol=0.04)


@pytest.mark.parametrize("offline", [False, True])
def test_a_real_time_result_keeps_its_triggers_and_a_short_slice_ends_blank(offline, cli):
    def shorten(exam):
        kept = exam.counters["repetition"] < np.where(exam.counters["slice"], 30, 50)
        for name in ("samples", "times_ms", "since_beat_ms"):
            setattr(exam, name, getattr(exam, name)[kept])
        exam.counters = {name: values[kept] for name, values in exam.counters.items()}

    scan_patient(Patient("lines", (100, 100)), IN, size=24, change=shorten)
    err = cli("reconstruct", IN, "-o", "out.h5", *["--offline"][:offline]).err
    assert "warning" not in err and err.count("fewer than 50 frames") == 1
    result = load_result("out.h5")
    assert (
        result.image[0, -1].any() and result.image[1, 29].any() and not result.image[1, 30:].any()
    )
    assert list(result.attributes["frames_scanned"]) == [50, 30]
    triggers = json.loads(result.attributes["ecg_triggers_ms"][0])
    assert triggers[0] <= 0 < triggers[1]
    np.testing.assert_allclose(np.diff(triggers), 600, rtol=0.06)


def test_the_simulator_says_who_its_patient_is(cli):
    err = cli("simulate", "heart", "-o", IN, "--exam", "patient", "--size", 16, "--seed", 3).err
    assert Patient.drawn(3).describe() in err
    assert f"{len(Patient.drawn(3).pulses_bpm)} slice(s)" in cli("info", IN).out
