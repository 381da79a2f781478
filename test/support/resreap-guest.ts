export const RESREAP = `${process.execPath} /opt/dist/bin/resreap.cjs`;

/** resreap runs under its shipped unit, to show that all this works from its sandbox. That hides /tmp, hence /opt. */
export const INSTALL_RESREAP = `cp systemd/resreap.service /etc/systemd/system/
mkdir -p /etc/systemd/system/resreap.service.d /etc/opswatch; mount --bind . /opt`;

export function runResreap({ sh }, args, settings = '') {
  return sh(`cat >/etc/systemd/system/resreap.service.d/arguments.conf <<'END'
[Service]
ExecStart=
ExecStart=${RESREAP} --textfile /run/resreap/metrics.prom ${args}
${settings}
END
    systemctl daemon-reload; systemctl restart resreap`);
}
