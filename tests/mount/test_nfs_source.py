"""Finding an export from its URL, and the one line that says why that failed."""

import pytest

from support import ALICE, ROOT, Store, kernel
from support.ganesha import MOUNT_PORT, NFS_PORT


def refusal(box, export, source, *options, user=ROOT, status=1):
    point = box.directory("mount")
    become = ["setpriv", f"--reuid={user.uid}", f"--regid={user.gid}", "--clear-groups"]
    become += ["--inh-caps=+dac_override", "--ambient-caps=+dac_override"]  # for /dev/fuse
    command = [*export.enter, *become, box.binary, "mount", *options, source, point]
    result = ROOT.run(*command, check=False, timeout=30)
    assert result.returncode == status, result.stderr
    assert point not in dict(kernel.mounts())
    (line,) = result.stderr.splitlines()
    return line


def test_urls_that_reach_the_export(box, exports):
    export = exports()
    export.put("a b/file", b"found")
    url = export.server.url("a b")
    for source in (
        url.replace("127.0.0.1", "localhost"),
        url.replace("127.0.0.1", "[::1]"),
        f"{url}/?version=3&nfsport={NFS_PORT}&mountport={MOUNT_PORT}",
    ):
        mount = box.mount(Store(export.path, source, export.enter))
        assert (mount / "file").read_bytes() == b"found"


def test_a_missing_export_is_told_from_a_missing_directory(box, exports):
    export = exports()
    line = refusal(box, export, "nfs://127.0.0.1/elsewhere", status=2)
    assert f"has no export /elsewhere; it exports {export.path}" in line
    line = refusal(box, export, export.server.url("missing"), status=2)
    assert "has no exported directory" in line


@pytest.mark.parametrize(
    ("options", "user", "remedy"),
    [
        ({"Access_Type": "None"}, ROOT, "admits this client"),
        ({"SecType": "krb5"}, ROOT, "Kerberos"),
        ({"PrivilegedPort": "true"}, ALICE, "mount as root"),
    ],
    ids=["another client's export", "Kerberos", "a reserved port"],
)
def test_a_refused_mount(box, exports, options, user, remedy):
    export = exports(**options)
    line = refusal(box, export, export.source, user=user)
    assert "refused" in line
    assert remedy in line


def test_an_unreachable_server(box, exports):
    export = exports()
    assert "cannot find the host no..such" in refusal(box, export, "nfs://no..such/export")

    config = box.path / "impatient.conf"
    config.write_text('backing = { timeout = "300ms"; };\n')
    with export.server.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        silent.listen()
        line = refusal(box, export, export.server.url(port=silent.getsockname()[1]), "-c", config)
    assert "cannot reach" in line
    assert "timed out" in line

    export.server.kill()
    line = refusal(box, export, export.source)
    assert "cannot reach" in line
    assert "Connection refused" in line


def test_another_version_is_sent_to_the_kernel(box, exports):
    export = exports()
    for source in f"{export.source}?version=4", export.source.replace("nfs:", "nfs4:"):
        assert "with the kernel" in refusal(box, export, source, status=2)

    newer = exports(versions=4)
    assert "with the kernel" in refusal(box, newer, newer.source)
