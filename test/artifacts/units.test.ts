import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT } from '../support/processes.ts';

/** Known to RHEL 8's systemd 239. Look a directive up there before you add it here. */
const IN_239 =
  `Description Documentation StartLimitIntervalSec Type ExecStart ExecReload Restart RestartSec RestartPreventExitStatus
  WatchdogSec NotifyAccess KillMode TimeoutStopSec OOMScoreAdjust StateDirectory StateDirectoryMode RuntimeDirectory
  RuntimeDirectoryMode RuntimeDirectoryPreserve Environment SyslogIdentifier CapabilityBoundingSet RestrictNamespaces
  RestrictAddressFamilies SystemCallFilter SystemCallErrorNumber SystemCallArchitectures ProtectSystem NoNewPrivileges
  PrivateTmp PrivateDevices ProtectControlGroups ProtectKernelModules ProtectKernelTunables LockPersonality
  RestrictRealtime RestrictSUIDSGID UMask DevicePolicy LimitNOFILE LimitMEMLOCK WantedBy
  Nice CPUWeight DeviceAllow`.split(/\s+/);
/** Ubuntu 20.04's 245 knows these too. 239 skips them with a warning, and the units say why that does no harm. */
const SKIPPED_BY_239 = ['WatchdogSignal', 'ProtectClock', 'ProtectKernelLogs'];

for (const unit of ['resreap.service', 'nfscheck.service', 'resreap-trace.conf']) {
  test(`${unit} uses only the directives and values that systemd 239 and 245 take`, () => {
    const lines = [...readFileSync(join(ROOT, 'systemd', unit), 'utf8').matchAll(/^(\w+)=(.*)/gm)];
    assert.deepEqual(
      lines.map(([, name]) => name).filter((name) => ![...IN_239, ...SKIPPED_BY_239].includes(name)),
      [],
    );
    // Later releases added values and specifiers, and an unknown one can stop the start.
    for (const [line, name, value] of lines) {
      assert.doesNotMatch(
        value,
        /%[^tS]|CAP_(BPF|PERFMON|CHECKPOINT_RESTORE)|@(?!system-service\b|console|ringbuffer)/,
        line,
      );
      if (name === 'Type') assert.equal(value, 'notify');
    }
  });
}
