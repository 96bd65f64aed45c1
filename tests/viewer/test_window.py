import numpy as np

from mri_kfcs.io._result import open_result


def test_three_panels_share_one_slider(window, result):
    from mri_kfcs.viewer._layers import show

    with open_result(result.path) as file:
        show(window, [file])
        assert [layer.name for layer in window.layers] == [
            "ground truth",
            "reconstruction",
            "error",
        ]
        np.testing.assert_allclose(window.layers["error"].data, np.abs(result.image - result.truth))
        assert window.dims.nsteps[0] == 6
        window.dims.set_current_step(0, 0)
        first = window.screenshot(flash=False)
        window.dims.set_current_step(0, 5)
        assert (window.screenshot(flash=False) != first).any()
