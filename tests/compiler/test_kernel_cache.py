"""The cache of compiled kernels saves time, and whatever happens to it costs only time."""

import errno
import os
import runpy
import shutil
import stat
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock
import numba
import pytest

from qvimodels.cli import warm_up
from qvimodels.compiler import cache_files, kernel_cache
from qvimodels.compiler.cache_files import CacheFiles

SOURCE = """
from qvimodels.compiler.jit import routine

@routine
def triple(x):
    return 3 * x
"""
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


class Install:
    """A folder with one small kernel in it, and a user's home beside it."""

    def __init__(self, root):
        self.source = root / "install" / "small.py"
        self.cache = self.source.parent / "__pycache__"
        self.home = root / "home"
        self.source.parent.mkdir()
        self.source.write_text(SOURCE)

    def kernel(self):
        """A copy that has compiled and loaded nothing yet, as in a new process."""
        return runpy.run_path(str(self.source), run_name="small")["triple"]

    def compilations(self):
        """Call two variants of the kernel, check the answers, and count those that were not in the cache."""
        triple = self.kernel()
        assert repr(triple(2)) == "6"
        assert repr(triple(0.5)) == "1.5"
        return triple.stats.cache_misses.total()

    def start(self, code):
        """Run ``code`` in a process of its own."""
        settings = os.environ | {"NUMBA_CACHE_DIR": "", "PYTHONPATH": os.pathsep.join(sys.path)}
        command = [sys.executable, "-B", "-c", code]
        return subprocess.Popen(command, env=settings, text=True, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def file(self, ending):
        (path,) = self.cache.glob(f"*{ending}")
        return path


@pytest.fixture
def install(tmp_path, monkeypatch):
    install = Install(tmp_path)
    monkeypatch.setenv("HOME", str(install.home))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(kernel_cache, "failures", [])
    monkeypatch.syspath_prepend(install.source.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield install
    sys.modules.pop("small", None)


def refuse_writes(monkeypatch, folder, code=errno.EROFS):
    """Make ``folder`` unwritable in a way that stops even root."""
    replace = os.replace
    access = os.access

    def refusing(draft, path):
        if Path(path).is_relative_to(folder):
            raise OSError(code, os.strerror(code))
        replace(draft, path)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(os, "access", lambda path, mode: access(path, mode) and not Path(path).is_relative_to(folder))


def flip_a_bit(content):
    """Within the object file if there is one, where unpickling notices nothing."""
    place = content.index(b"\x7fELF") + 80 if b"\x7fELF" in content else len(content) // 2
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]


DAMAGE = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "garbage": lambda content: bytes(range(256)),
    "flipped": flip_a_bit,
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize(("ending", "lost"), [(".nbi", 2), (".1.nbc", 1)])
def test_a_damaged_file_is_compiled_again_once(install, ending, lost, damage):
    assert install.compilations() == 2
    path = install.file(ending)
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert install.compilations() == lost
    assert install.compilations() == 0


def test_an_index_that_leads_to_the_wrong_file_or_to_none_is_mended(install):
    install.compilations()
    shutil.copy(install.file(".1.nbc"), install.file(".2.nbc"))
    install.file(".1.nbc").unlink()
    assert install.compilations() == 2
    assert install.compilations() == 0


def test_a_full_disk_costs_one_warning_and_leaves_no_litter(install, tmp_path, monkeypatch, caplog):
    refuse_writes(monkeypatch, tmp_path, errno.ENOSPC)
    assert install.compilations() == 2
    assert caplog.text.count("could not be stored") == 1
    assert os.strerror(errno.ENOSPC) in caplog.text
    assert list(tmp_path.rglob("*.nb*")) == []


def test_a_folder_that_is_lost_after_the_import_gives_way_to_the_users_own(install):
    triple = install.kernel()
    shutil.rmtree(install.cache, ignore_errors=True)
    install.cache.touch()
    assert triple(2) == 6
    assert install.compilations() == 1


@pytest.mark.parametrize("own_folder", ["home", "chosen"])
def test_a_read_only_install_serves_what_it_has_and_the_rest_goes_to_the_user(
    install, tmp_path, monkeypatch, own_folder
):
    install.kernel()(2)
    refuse_writes(monkeypatch, install.cache)
    if own_folder == "chosen":
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / own_folder))
        numba.config.reload_config()
    assert install.compilations() == 1
    assert len(list((tmp_path / own_folder).rglob("*.nbc"))) == 1
    assert install.compilations() == 0


def test_a_copy_with_other_times_serves_a_user_who_can_write_nowhere(install, tmp_path, monkeypatch):
    install.compilations()
    shutil.copytree(install.source.parent, tmp_path / "image")
    install.source = tmp_path / "image" / install.source.name
    os.utime(install.source, (0, 0))
    install.home.touch()
    refuse_writes(monkeypatch, tmp_path)
    assert install.compilations() == 0


@posix_only
def test_a_user_without_a_home_gets_no_folder_named_tilde(install, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os.path, "expanduser", lambda path: path)
    install.cache.touch()
    assert install.compilations() == 2
    assert not (tmp_path / "~").exists()


@posix_only
def test_whoever_may_read_the_source_may_read_its_kernels(install):
    install.source.parent.chmod(0o755)
    install.source.chmod(0o644)
    umask = os.umask(0o077)
    try:
        install.compilations()
    finally:
        os.umask(umask)
    assert stat.S_IMODE(install.cache.stat().st_mode) == 0o755
    assert {stat.S_IMODE(path.stat().st_mode) for path in install.cache.iterdir()} == {0o644}


def test_a_new_version_of_a_library_compiles_afresh(install, monkeypatch):
    install.compilations()
    monkeypatch.setattr(kernel_cache, "_VERSIONS", ("another",))
    assert install.compilations() == 2


def test_processes_that_compile_at_once_leave_every_variant(install):
    code = "from small import triple; print('ready', flush=True); input(); print(triple({}))"
    processes = [install.start(code.format(argument)) for argument in (2, 0.5, 2)]
    assert [process.stdout.readline() for process in processes] == ["ready\n"] * 3
    for process in processes:
        print(file=process.stdin, flush=True)
    assert [process.communicate()[0] for process in processes] == ["6\n", "1.5\n", "6\n"]
    assert install.compilations() == 0


def test_writers_at_once_lose_no_entry(tmp_path, monkeypatch):
    monkeypatch.setattr(cache_files, "LOCK_SECONDS", 600)
    files = CacheFiles(tmp_path, "kernel")
    keys = [f"variant {number}" for number in range(8)]
    together = threading.Barrier(len(keys))

    def save(key):
        together.wait()
        files.save(key, key.encode())

    with ThreadPoolExecutor(len(keys)) as pool:
        list(pool.map(save, keys))
    assert [files.load(key) for key in keys] == [key.encode() for key in keys]


def test_a_lock_that_is_never_released_stops_nothing(install, monkeypatch):
    monkeypatch.setattr(cache_files, "LOCK_SECONDS", 0.01)
    install.cache.mkdir()
    lock = install.cache / cache_files.LOCK_NAME
    holder = install.start(f"import filelock\nwith filelock.FileLock({str(lock)!r}): print(flush=True); input()")
    holder.stdout.readline()
    try:
        assert install.compilations() == 2
    finally:
        holder.communicate("\n")
    assert install.compilations() == 0


@pytest.mark.parametrize("error", [NotImplementedError, PermissionError])
def test_a_lock_that_cannot_be_made_stops_nothing(install, monkeypatch, error):
    def refuse(*arguments, **keywords):
        raise error

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    assert install.compilations() == 2
    assert install.compilations() == 0


def test_the_compile_command_says_when_it_can_store_nothing(install, tmp_path, monkeypatch, cli):
    monkeypatch.setattr(warm_up, "jobs", lambda: [("a small kernel", install.compilations)])
    refuse_writes(monkeypatch, tmp_path)
    status, output, errors = cli("compile")
    assert (status, output) == (1, "")
    assert "could not be stored" in errors and str(install.cache) in errors and "NUMBA_CACHE_DIR" in errors
