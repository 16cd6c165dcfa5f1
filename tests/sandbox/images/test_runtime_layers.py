"""The machine's copy of the runtime's layers is only ever a shortcut."""

import pytest

from snoozeboard_sandbox.images import layers, runtime_layers
from snoozeboard_sandbox.images.work import ImageWork
from tests.support import stand_ins


@pytest.mark.slow
def test_cached_layer_spares_the_export_unless_it_is_damaged(engine, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    work, image = ImageWork(engine.api), stand_ins.busybox(engine)
    (digest,) = engine.api.inspect_image(image)["RootFS"]["Layers"]
    exports, saved = [], layers.saved
    monkeypatch.setattr(layers, "saved", lambda *arguments: exports.append(1) or saved(*arguments))

    def export():
        (path,) = runtime_layers.export(work, image, [digest, "sha256:another"], tmp_path).values()
        return path.read_bytes(), len(exports)

    whole, _ = export()
    assert export() == (whole, 1)
    (tmp_path / "snoozeboard/layers" / digest[7:]).write_bytes(whole[:-9])
    assert export() == (whole, 2)
