"""A command on a real terminal, driven through a tmux server of its own."""

import shlex

from support.files import eventually
from support.users import ROOT


class Terminal:
    def __init__(self, box, *argv, user=ROOT, columns=80, lines=24, env=None):
        self._user = user
        self._tmux = ["tmux", "-u", "-f", "/dev/null", "-S", box.directory("tmux") / "socket"]
        box.spawn(*self._tmux, "-D", user=user, env=env)
        eventually(lambda: self._run("-N", "list-sessions", check=False).returncode == 0)
        script = shlex.join(map(str, argv)) + '; echo "exit status $?"; read -r line'
        self._run("new-session", "-d", "-x", columns, "-y", lines, "sh", "-c", script)

    def _run(self, *arguments, **options):
        return self._user.run(*self._tmux, *arguments, **options)

    def screen(self, styles=False):
        """What is on the screen, with its escape sequences if `styles`."""
        return self._run("capture-pane", "-p", *["-e", "-N"] * styles).stdout

    def wait_for(self, text):
        """The screen, once it shows this."""
        return eventually(lambda: text in (screen := self.screen()) and screen, every=0.05)

    def press(self, *keys):
        self._run("send-keys", *keys)

    def resize(self, columns, lines):
        self._run("resize-window", "-x", columns, "-y", lines)
