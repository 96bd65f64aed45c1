"""Files with several flow encodings, contrasts or encodings, and with flags that mislead."""

import json
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pydicom
import pytest
import twixtools
from helpers import acquire, heart, nmse_db, noise, require_program
from mrd_client import served_in_process
from twixtools.seqdata import SeqData, SeqDataHeader
from writers import header, readout, readouts, twix_block, twix_blocks, write_mrd, write_twix

from mri_kfcs import InputError, export_result, reconstruct
from mri_kfcs.io import ReadOptions, open_scan
from mri_kfcs.results import ResultPanels, contents
from mri_kfcs.viewer._regions import RegionCurve

pytestmark = pytest.mark.usefixtures("cli")
SHAPE = (32, 32)
TRUTH = heart(4, SHAPE)
KSPACE = acquire(TRUTH, coils=2, acceleration=1)["source"]
VESSEL = np.hypot(*(np.indices(SHAPE) - 15)) < 3.5
ENCODINGS = ((150, 4), (50, 1), (80, 2))  # VENC, and through the plane, along y, along x


def flow_sets(vencs):
    """K-space (set, frame, coil, ky, kx) of a vessel with 30 cm/s in each encoding."""
    images = [(TRUTH + VESSEL) * np.exp(1j * np.pi * 30 * VESSEL / v) for v in (np.inf, *vencs)]
    return [acquire(own, coils=2, acceleration=1, seed=i)["source"] for i, own in enumerate(images)]


def flow_twix(more=""):
    protocol = f"sAngio.sFlowArray.lSize = 3\n{more}" + "".join(
        f"sAngio.sFlowArray.asElm[{i}].nVelocity = {venc}\n"
        f"sAngio.sFlowArray.asElm[{i}].nDir = {direction}\n"
        for i, (venc, direction) in enumerate(ENCODINGS)
    )
    sets = flow_sets([venc for venc, _ in ENCODINGS])
    blocks = [block for i, own in enumerate(sets) for block in twix_blocks(own, Set=i)]
    return write_twix("in.dat", SHAPE, ("flow", blocks), more=protocol)


def test_each_flow_encoding_has_its_own_venc_and_direction():
    """The vessel is bright and its flow steady, so this also holds it apart from the background."""
    result = reconstruct(flow_twix())
    inside = np.roll(VESSEL[::-1, ::-1], 1, (0, 1))
    np.testing.assert_allclose(result.velocity[1:, -1, inside].mean(axis=1), 30, atol=2)

    export_result(result, "dicom")
    velocities = [pydicom.dcmread(f"dicom/velocity00{i}_frame00000.dcm") for i in (1, 2, 3)]
    assert [v.SequenceName for v in velocities] == ["kfcs_v150in", "kfcs_v50ap", "kfcs_v80rl"]
    assert [v.RescaleIntercept for v in velocities] == [-150, -50, -80]
    assert velocities[0].ImageType[2] == "P"

    with contents(result) as held:
        panel = ResultPanels(held.arrays, held.attributes).extras()[0]
        curves = [RegionCurve("", panel, i, range(4), inside, 1, "", 40) for i in (1, 2, 3)]
        assert [curve.flow is not None for curve in curves] == [True, False, False]


def test_a_header_with_only_the_first_venc_is_warned_of_and_names_no_other_direction(caplog):
    stated = "<userParameterDouble><name>VENC_0</name><value>90</value></userParameterDouble>"
    xml = header(SHAPE, extra=f"<userParameters>{stated}</userParameters>")
    sets = flow_sets([90, 90])
    items = [item for i, own in enumerate(sets) for item in readouts(own[:1], counters={"set": i})]
    result = reconstruct(write_mrd("in.mrd", xml, items), method="zero-filled")
    assert "only the first flow encoding's VENC" in caplog.text
    assert result.attributes["velocity_direction"] == "unknown"


def test_twix_gives_the_concomitant_field():
    flow_twix('tPatientPosition = "HFS"\naflMaxwellCoefficients[1] = 20.0\n')
    with open_scan("in.dat", ReadOptions()) as scan:
        metres = 0.002 * (np.indices(SHAPE) - 16)
        expected = 2 * np.pi * 20 * (metres**2).sum(axis=0)
        np.testing.assert_allclose(scan.concomitant(1), expected, atol=1e-6)


def ecg_block(tick, r_wave_at, name=b"PMUData"):
    """100 ms of two leads from this tick on, in the PMU packet of Siemens' VE software."""
    values = np.zeros((40, 2), "<u2")
    values[:, 0] = 2048
    if r_wave_at is not None:
        values[r_wave_at] = 3000, 1
    leads = b"".join(struct.pack("<II", m, 25) + values.tobytes() for m in (0x1010000, 0x1020000))
    packet = struct.pack("<IIII", 0, tick, 0, 1000) + leads + struct.pack("<I", 0x1FF0000)
    block = twixtools.mdb.Mdb_local()
    block.add_flag("SYNCDATA")
    block._Mdb_local__data = SeqData(bytes(SeqDataHeader(len(packet), name, 0)) + packet)
    twixtools.mdh_def.set_dma_len(block.mdh, 192 + len(block.data))
    return block


def test_twix_gives_the_triggers_of_its_ecg_waveform():
    blocks = twix_blocks(KSPACE)
    for index, block in enumerate(blocks):
        block.mdh.TimeStamp = 1000 + 4 * index
    ecg = [ecg_block(1000 + 40 * i, {1: 10, 9: 20}.get(i)) for i in range(13)]
    learning = ecg_block(200, 5, b"PMULearnPhase")
    write_twix("in.dat", SHAPE, ("cine", [learning, *ecg[:6], *blocks, *ecg[6:]]))
    result = reconstruct("in.dat", method="zero-filled")
    triggers_ms = json.loads(result.attributes["ecg_triggers_ms"])
    np.testing.assert_allclose(triggers_ms, (125, 950), atol=2.5)


@pytest.mark.parametrize("counter", ["contrast", "set"])
def test_inversion_times_are_solved_together_and_reach_dicom(counter):
    times_ms = (100, 400, 900, 2000)
    listed = "".join(f"<TI>{ms}</TI>" for ms in times_ms)
    xml = header(SHAPE, extra=f"<sequenceParameters><TR>3</TR>{listed}</sequenceParameters>")
    kspace = acquire(TRUTH, coils=2, acceleration=2)["source"]
    items = readouts(kspace, counter)
    result = reconstruct(write_mrd("in.mrd", xml, items), time=counter)
    as_frames = reconstruct(write_mrd("frames.mrd", xml, readouts(kspace)))
    np.testing.assert_array_equal(result.image, as_frames.image)
    live = [done.image for done in served_in_process(xml, items, time=counter)]
    np.testing.assert_array_equal(live, result.image)
    assert tuple(result.attributes["inversion_times_ms"]) == times_ms
    assert "inversion_times_ms" not in as_frames.attributes

    apart = reconstruct("in.mrd", "apart.h5", method="zero-filled")
    for name, own in (("together", result), ("apart", apart)):
        export_result(own, name)
        files = map(pydicom.dcmread, sorted(Path(name).iterdir()))
        assert tuple(file.InversionTime for file in files) == times_ms
    with pytest.raises(InputError, match="--cine does not apply"):
        reconstruct("in.mrd", time=counter, cine=4)


@pytest.mark.parametrize("main", [0, 1])
def test_of_two_encodings_the_main_one_is_advised(main):
    coarse = readouts(KSPACE[..., 12:20, 12:20], encoding_space_ref=1 - main)
    items = coarse + readouts(KSPACE, encoding_space_ref=main)
    with pytest.raises(InputError, match=f"--select encoding={main}"):
        reconstruct(write_mrd("in.mrd", header(SHAPE), items))


def from_file_and_live(items):
    image = reconstruct(write_mrd("in.mrd", header(SHAPE), items), method="zero-filled").image
    live = [done.image for done in served_in_process(header(SHAPE), items, "zero-filled")]
    np.testing.assert_array_equal(live, image)
    return image


@pytest.mark.parametrize("flag", [20, 24, 29])
def test_flagged_lines_that_fill_the_hole_in_every_frame_are_image_lines(flag, caplog):
    items = readouts(KSPACE)
    for item in items:
        if abs(item.idx.kspace_encode_step_1 - 16) < 3:
            item.set_flag(flag)
    assert nmse_db(abs(from_file_and_live(items)), abs(TRUTH)) < -25
    assert not caplog.records


def test_flagged_lines_that_the_frames_have_too_stay_out(rng):
    items = []
    for item in readouts(KSPACE):
        counters, line = {"repetition": item.idx.repetition}, item.idx.kspace_encode_step_1
        if abs(line - 16) < 3:
            items.append(readout(item.data + 5 * noise(rng, 2, 32), line, [24], None, counters))
        items.append(item)
    assert nmse_db(abs(from_file_and_live(items)), abs(TRUTH)) < -25


def test_short_unflagged_navigators_among_lines_are_left_out(caplog):
    items = []
    for item in readouts(KSPACE):
        time, line = item.idx.repetition, item.idx.kspace_encode_step_1
        items += [readout(KSPACE[time, :, 16, 12:20], line, counters={"repetition": time}), item]
    assert nmse_db(abs(from_file_and_live(items)), abs(TRUTH)) < -25
    assert "taken for navigators" in caplog.text


def test_dicom_has_a_made_up_patient_and_study_which_the_validator_wants():
    for name in ("one", "two"):
        export_result(TRUTH, name)
    one, two = (next(Path(name).iterdir()) for name in ("one", "two"))
    assert pydicom.dcmread(one).PatientID != pydicom.dcmread(two).PatientID
    said = subprocess.run([require_program("dciodvfy"), one], capture_output=True, text=True).stderr
    assert "DICOMDIR" not in said and "Error" not in said


def test_reading_a_file_leaves_the_callers_warning_filters():
    write_mrd("in.mrd", header(SHAPE), readouts(KSPACE[:1]))
    write_twix("in.dat", SHAPE, ("gre", [twix_block(KSPACE[0, :, y], y) for y in range(32)]))
    script = """
import warnings, mri_kfcs.io as io, h5py, numba, scipy.spatial, scipy.sparse, scipy.ndimage
before = list(warnings.filters)
for name in ("in.mrd", "in.dat"):
    with io.open_scan(name, io.ReadOptions()):
        assert warnings.filters == before, [f for f in warnings.filters if f not in before]
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert not done.returncode, done.stderr
