"""The server lets no frame without a velocity pass for one without flow."""

import beating_scans
import ismrmrd
from mrd_client import replies_to, serving


def test_a_frame_has_either_a_phase_image_or_a_comment_that_its_velocity_is_unknown():
    xml, items = beating_scans.scan("flow", 8)
    kept = [item for item in items if (item.idx.repetition, item.idx.set) != (5, 1)]
    with serving() as address:
        replies = replies_to(address, kept, xml)
    unknown = [image for image in replies if image.meta.get("ImageComments") == "velocity unknown"]
    phases = [image for image in replies if image.image_type == ismrmrd.IMTYPE_PHASE]
    assert {image.set for image in unknown} == {1}
    assert 5 in [image.image_index for image in unknown]
    assert sorted(image.image_index for image in unknown + phases) == list(range(8))
