// A new Linux machine in namespaces of its own. It shares only /usr, read-only, and the network.
// Its /etc, /var and /usr/local start almost empty, and it has no Node.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { tempFolder } from './folder.js';
import { run } from './installer.js';
import { BUNDLE } from './standalone.js';
import { findProgram } from './system.js';

const PATH = '/usr/local/bin:/usr/sbin:/usr/bin';
const UNITS = 'usr/lib/systemd/system';

const FILES = {
  'etc/passwd': 'root:x:0:0::/root:/bin/sh\npi:x:1000:1000::/home/pi:/bin/sh\n',
  'etc/group': 'root:x:0:\npi:x:1000:\n',
  'etc/hosts': '127.0.0.1 localhost\n',
  'etc/nsswitch.conf': 'passwd: files\ngroup: files\nhosts: files\n',
  'etc/login.defs': 'USERGROUPS_ENAB yes\n',
  'etc/os-release': 'ID=test\n',
  'etc/machine-id': `${'1'.repeat(32)}\n`,
};

// systemd gets no units but empty targets and the journal, and cannot change the kernel's settings.
const BOOT = `
mount --bind "$0" "$0"; cd "$0"
mount --bind -o ro /usr usr
mount --bind local usr/local
for node in usr/bin/node usr/bin/nodejs; do [ ! -f $node ] || mount --bind /dev/null $node; done
for each in dev run sys ${UNITS} ${UNITS}-generators; do mount -t tmpfs -o mode=755 none $each; done
for each in null zero random urandom; do : >dev/$each; mount --bind /dev/$each dev/$each; done
for each in sysinit basic sockets multi-user; do echo '[Unit]' >${UNITS}/$each.target; done
cp /${UNITS}/systemd-journald.service /${UNITS}/systemd-journald.socket ${UNITS}
printf '[Unit]\\nWants=systemd-journald.service\\n' >${UNITS}/sysinit.target
mount -t proc proc proc
mount --bind -o ro proc/sys proc/sys
mkdir -p sys/fs/cgroup run/old
[ "$1" = sleep ] || mount -t cgroup2 none sys/fs/cgroup
pivot_root . run/old; cd /; umount -l run/old
echo ready
exec setpriv --bounding-set -sys_time,-sys_module,-sys_boot,-audit_control,-audit_read,-net_admin "$@"`;

/** The folder of this process's control group, below which systemd can be given its own. */
function ownControlGroup() {
  const mount = /^\S+ (\S+) cgroup2 rw/m.exec(fs.readFileSync('/proc/mounts', 'utf8'))?.[1];
  const path = /^0::(.*)/m.exec(fs.readFileSync('/proc/self/cgroup', 'utf8'))?.[1];
  return mount && path && join(mount, path);
}

function removeControlGroup(path) {
  for (const entry of fs.readdirSync(path, { withFileTypes: true })) {
    if (entry.isDirectory()) removeControlGroup(join(path, entry.name));
  }
  fs.rmdirSync(path);
}

function fillTree(root) {
  fs.chmodSync(root, 0o755);
  const folders = 'usr local/bin local/lib etc/systemd/system var/lib dev run sys proc tmp root';
  for (const name of folders.split(' ')) fs.mkdirSync(join(root, name), { recursive: true });
  fs.chmodSync(join(root, 'tmp'), 0o1777);
  fs.chmodSync(join(root, 'root'), 0o700);
  for (const name of ['bin', 'sbin', 'lib', 'lib64'])
    fs.symlinkSync(`usr/${name}`, join(root, name));
  for (const [name, text] of Object.entries(FILES)) fs.writeFileSync(join(root, name), text);
}

/**
 * Starts a machine, or skips the test if this user may not. With `systemd`, a real one is its first
 * process. Without, it is like a disk image. With `bundle`, root has Node and the bundle.
 */
export async function startMachine({ skip }, { systemd = false, bundle = false } = {}) {
  const allowed = spawnSync('unshare', ['--mount', '--pid', '--fork', 'true']).status === 0;
  if (!allowed || !findProgram('systemctl') || (systemd && !ownControlGroup())) {
    const message = 'a test machine needs root, namespaces, cgroup2 and the systemd package';
    console.warn(`skipped: ${message}`);
    skip(message);
  }
  const root = tempFolder();
  fillTree(root);
  /** Where a file of the machine is, seen from outside. */
  const path = (name) => join(root, name.replace(/^\/usr\/local/, 'local'));
  if (bundle) {
    fs.copyFileSync(process.execPath, path('/usr/local/bin/node'));
    fs.copyFileSync(BUNDLE, path('/root/backdial-agent.mjs'));
    const launcher = '#!/bin/sh\nexec node /root/backdial-agent.mjs "$@"\n';
    fs.writeFileSync(path('/usr/local/bin/backdial'), launcher, { mode: 0o755 });
  }

  let first, powerOff;
  const enter = () => ['nsenter', '-t', first, '-m', '-p', '-C', 'env', '-iC/root', `PATH=${PATH}`];
  /** Runs shell commands as root in /root, with `words` as their arguments. */
  const shell = (script, ...words) => {
    const [program, ...args] = enter();
    return run(program, [...args, 'sh', '-ec', script, 'sh', ...words]);
  };

  async function boot() {
    const group = systemd && join(ownControlGroup(), basename(root));
    if (group) fs.mkdirSync(group);
    const init = systemd ? ['/lib/systemd/systemd', '--unit=multi-user.target'] : ['sleep', '600'];
    const unshare = 'exec unshare --mount --pid --cgroup --uts --ipc --kill-child sh -ec "$@"';
    const script = `[ -z "$0" ] || echo $$ >"$0/cgroup.procs"; ${unshare}`;
    const options = { env: { PATH, container: 'test' }, stdio: ['ignore', 'pipe', 'inherit'] };
    const child = spawn('sh', ['-ec', script, group || '', BOOT, root, ...init], options);
    const ended = once(child, 'exit');
    powerOff = async () => {
      if (first) process.kill(Number(first), 'SIGKILL');
      else child.kill('SIGKILL');
      powerOff = first = undefined;
      await ended;
      if (group) removeControlGroup(group);
    };
    const failed = ended.then(() => Promise.reject(new Error('the machine did not boot')));
    await Promise.race([once(child.stdout, 'data'), failed]);
    first = fs.readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8').trim();
    if (!systemd) return;
    const state = async () => (await shell('systemctl is-system-running')).stdout;
    await expect.poll(state, { timeout: 30_000 }).toMatch(/running|degraded/);
  }
  onTestFinished(() => powerOff?.());
  await boot();

  return {
    path,
    /** The words that run a program in the machine, until it reboots. */
    enter,
    shell,
    read: (name) => fs.readFileSync(path(name), 'utf8'),
    write(name, content, mode) {
      fs.mkdirSync(dirname(path(name)), { recursive: true });
      fs.writeFileSync(path(name), content, { mode });
    },
    /** Lists what an install could change: every name, owner, mode and content. */
    async snapshot() {
      const places = '/etc /usr/local/lib /var/lib ! -name "*-" ! -name .pwd.lock ! -name .updated';
      const list = `find ${places} -printf '%p %U %G %m\\n' -type f -exec cksum {} + | sort`;
      return (await shell(list)).stdout.replace(/^.*\/var\/lib\/systemd.*\n/gm, '');
    },
    /** Cuts the power, and boots again. */
    async reboot() {
      await powerOff();
      await boot();
    },
  };
}
