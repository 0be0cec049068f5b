import os
import stat
from pathlib import Path

import pytest

from merate.install.contents import CONFIG, SHARE, UNIT
from merate.install.placing import place
from merate_drivers import UserError


def test_an_upgrade_replaces_our_untouched_file_but_never_the_configuration(tmp_path):
    assert place(tmp_path, {UNIT: b"1"}, b"first") == {CONFIG: "written", UNIT: "written"}
    assert place(tmp_path, {UNIT: b"1"}, b"first") == {CONFIG: "unchanged", UNIT: "unchanged"}
    assert place(tmp_path, {UNIT: b"2"}, b"second") == {CONFIG: "kept", UNIT: "updated"}
    assert [(tmp_path / path).read_bytes() for path in (CONFIG, UNIT)] == [b"first", b"2"]


def test_an_edited_file_is_kept_through_any_number_of_upgrades(tmp_path):
    place(tmp_path, {UNIT: b"1"}, b"")
    (tmp_path / UNIT).write_bytes(b"mine")
    assert [place(tmp_path, {UNIT: release}, b"")[UNIT] for release in (b"2", b"3")] == ["kept", "kept"]
    assert (tmp_path / UNIT).read_bytes() == b"mine"


@pytest.mark.parametrize("record", [b"", b"[1]", b"\xff"])
def test_without_a_usable_record_a_file_that_differs_counts_as_the_operators(record, tmp_path):
    place(tmp_path, {UNIT: b"1"}, b"")
    (tmp_path / SHARE / "installed.json").write_bytes(record)
    assert place(tmp_path, {UNIT: b"2"}, b"")[UNIT] == "kept"


def test_a_link_is_kept_even_if_it_leads_nowhere(tmp_path):
    (tmp_path / UNIT).parent.mkdir(parents=True)
    (tmp_path / UNIT).symlink_to(tmp_path / "elsewhere")
    assert place(tmp_path, {UNIT: b"1"}, b"")[UNIT] == "kept"
    assert not (tmp_path / "elsewhere").exists()


def test_a_folder_that_links_out_of_the_root_is_refused_before_anything_is_written(tmp_path):
    root, outside = tmp_path / "image", tmp_path / "outside"
    root.mkdir()
    outside.mkdir()
    (root / "usr").symlink_to(outside)
    with pytest.raises(UserError, match="leads out of"):
        place(root, {UNIT: b"1"}, b"")
    assert [*outside.iterdir(), *root.iterdir()] == [root / "usr"]


def test_the_service_can_read_the_files_whatever_roots_mask(tmp_path):
    mask = os.umask(0o077)
    try:
        place(tmp_path, {}, b"")
    finally:
        os.umask(mask)
    assert [stat.S_IMODE((tmp_path / path).stat().st_mode) for path in (CONFIG.parent, CONFIG)] == [
        0o755,
        0o644,
    ]


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "etc").touch()
    with pytest.raises(UserError, match=r"cannot write .*etc/merate \(Not a directory\)"):
        place(tmp_path, {}, b"")


def test_without_permission_it_suggests_sudo(tmp_path, monkeypatch):
    def refuse(path, **_):  # the tests may run as root, whom no mode stops
        raise PermissionError(13, "Permission denied", str(path))

    monkeypatch.setattr(Path, "mkdir", refuse)
    with pytest.raises(UserError, match="etc/merate: run this with sudo"):
        place(tmp_path, {}, b"")
