// The ways that a server is run, as scripts for a guest with systemd. Each is given the server's command line.
import { PODMAN_SETUP } from './nfs-guest.ts';

export const SERVICE_PACKAGES =
  'docker.io podman crun conmon gunicorn uwsgi-core uwsgi-plugin-python3 supervisor libnet-dbus-perl';
const NOBODY = 65534;
const AS_NOBODY = `setpriv --reuid=${NOBODY} --regid=${NOBODY} --clear-groups env XDG_RUNTIME_DIR=/run/user/${NOBODY}`;

export const SERVICE_SETUP = `
install test/support/programs/server.pl /usr/local/bin/server; install test/support/programs/client.pl /usr/local/bin/client
mkdir -m 777 /run/servers; mkdir -p /etc/dbus-1/system.d /etc/systemd/user /etc/systemd/system/user{,-runtime-dir}@.service.d
echo '<busconfig><policy user="root"><allow own_prefix="test"/></policy></busconfig>' >/etc/dbus-1/system.d/test.conf
# The guest has no logind, which would make a user's runtime folder and session.
install -d -o ${NOBODY} -m 700 /run/user/${NOBODY}
printf '[Service]\\nExecStart=\\nExecStart=/bin/true\\nExecStop=\\n' >/etc/systemd/system/user-runtime-dir@.service.d/guest.conf
printf '[Service]\\nPAMName=\\nEnvironment=XDG_RUNTIME_DIR=/run/user/%%i\\n' >/etc/systemd/system/user@.service.d/guest.conf
# On the guest's one slow core, a hundred starts take longer than systemd's default allows.
mkdir -p /etc/systemd/system/service.d; printf '[Service]\\nTimeoutStartSec=600\\n' >/etc/systemd/system/service.d/patience.conf`;

export const ENGINE_SETUP = `${PODMAN_SETUP.replace('events_logger = "none"', 'events_logger = "file"')}
getent group docker >/dev/null || groupadd docker; ln -sf xtables-legacy-multi /usr/sbin/iptables
mkdir -p /etc/docker; echo '{"data-root": "/srv/docker"}' >/etc/docker/daemon.json
systemctl start containerd docker; tar -cC / bin lib lib64 | docker import - tiny`;

export const writeFile = (path, text) => `cat >${path} <<'END'\n${text}\nEND`;

/** `files` runs before systemd reads its units again, and `units` are then started together. */
export const unit =
  (lines, start = (command) => command, others = () => ({})) =>
  (name, command, port) => {
    const texts = {
      [`${name}.service`]: `[Service]\nExecStart=${start(command)}\n${lines.replaceAll('PORT', port).replaceAll('NAME', name)}`,
      ...others(name, port),
    };
    const files = Object.entries(texts).map(([file, text]) => writeFile(`/etc/systemd/system/${file}`, text));
    return { files: files.join('\n'), units: Object.keys(texts) };
  };

export const withTraits = (traits) => (command) => `${command} ${traits}`;
export const outlivingScript = (command) => `/bin/sh -c "${command} & sleep infinity & wait"`;
export const socketUnit = (name, port) => ({ [`${name}.socket`]: `[Socket]\nListenStream=${port}` });

export const userUnit = (name, command) => ({
  files: writeFile(`/etc/systemd/user/${name}.service`, `[Service]\nExecStart=${command}`),
  units: [`user@${NOBODY}.service`],
  start: `${AS_NOBODY} systemctl --user start ${name}`,
});

export const unsupervised = (name, command) => ({
  start: `systemd-run -q --scope -u ${name} ${command} </dev/null >/dev/null 2>&1 &`,
});

const MOUNTS = '-v /usr:/usr:ro -v /run/servers:/run/servers --security-opt seccomp=unconfined';

/** A bridged container takes the guest twice as long to start, so one is on the host's network unless `options` say otherwise. */
export const docker =
  (options = '', start = (command) => command) =>
  (name, command, port) => {
    const network = /--network|-p /.test(options) ? '' : '--network host';
    return {
      start: `docker run -d --name ${name} ${network} ${MOUNTS} ${options.replaceAll('PORT', port)} tiny ${start(command)}`,
    };
  };

export const podman =
  (options = '') =>
  (name, command) => ({
    start: `podman run -d --name ${name} --network host ${MOUNTS} ${options} --rootfs /run/rootfs ${command}`,
  });
