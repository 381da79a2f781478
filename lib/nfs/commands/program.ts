import {
  COMMON,
  COMPLETION_COMMAND,
  type OptionDefinitions,
  type ProgramDefinition,
  under,
} from '../../cli/definition.ts';
import { checkConfigCommand, DAEMON_OPTIONS, RECORDER_COMMAND } from '../../service/daemon-options.ts';
import { NAMESPACE_SCOPES } from '../settings.ts';

const json = { help: 'print JSON' };
const debug = { short: 'D', help: 'log each step and how long it took' };
const config = { value: 'FILE', help: 'read settings from this TOML file' };
const namespaces = {
  value: 'WHICH',
  choices: NAMESPACE_SCOPES,
  help: 'the mount namespaces to look into (all for root)',
};

const CHECK_OPTIONS: OptionDefinitions = {
  ...under(COMMON, {
    timeout: { short: 't', value: 'SEC', help: 'a mount that has not answered by then is hung (5)' },
    fstab: { help: 'also expect every mount of a watched type in /etc/fstab, as it is written there' },
    config,
  }),
  ...under('Which mounts', {
    type: { value: 'LIST', repeatable: true, help: 'the file system types to watch (nfs,nfs4); also cifs, ceph, fuse' },
    exclude: { value: 'GLOB', repeatable: true, help: 'skip mounts at or under this path, or with this source' },
    'fstab-file': { value: 'FILE', help: 'the same, with another file' },
    namespaces,
  }),
  ...under('What to test', {
    warn: { short: 'w', value: 'SEC', help: 'a mount that answers after this is slow (half the timeout)' },
    write: { help: 'also write a 64 KiB file, read it back, lock it and remove it' },
    'min-free': { value: 'N%', help: 'a share with less of its space or inodes left is full (only with none left)' },
  }),
};

const ANY_PATHS = { operands: '[PATH...]', operandCount: [0, Number.POSITIVE_INFINITY] as [number, number] };

export const NFSCHECK: ProgramDefinition = {
  name: 'nfscheck',
  summary: 'find stale, hung and missing NFS mounts without hanging',
  commands: [
    {
      name: '',
      ...ANY_PATHS,
      summary: 'Probe the given paths, or else every NFS mount, and say which are stale, hung or missing. Never hangs.',
      options: {
        ...CHECK_OPTIONS,
        ...under('Output', {
          json,
          nagios: { help: 'print one line with performance data' },
          quiet: { short: 'q', help: 'print nothing' },
          debug,
        }),
      },
    },
    {
      name: 'watch',
      ...ANY_PATHS,
      summary: 'keep checking, and log each change of status',
      options: {
        ...CHECK_OPTIONS,
        interval: { heading: COMMON, short: 'i', value: 'SEC', help: 'between checks (10)' },
        ...under('Alarms', {
          failures: {
            value: 'N',
            help: 'failed checks in a row before an alarm; one more than that, close together, raises one too (3)',
          },
          'on-change': {
            value: 'CMD',
            help: 'run in the shell at each change, with $NFSCHECK_PATH and $NFSCHECK_STATUS',
          },
          'on-change-timeout': { value: 'SEC', help: 'end that command after this long (30)' },
        }),
        ...under('Remounting', {
          remount: { help: 'cure stale mounts, through their mount unit or fstab entry' },
          'remount-timeout': { value: 'SEC', help: 'for the trial mount, and for each step after it (30)' },
          cooldown: { value: 'SEC', help: 'the least time between attempts on one mount (60)' },
          budget: { value: 'N', help: 'the most remounts of one mount within --budget-window (3)' },
          'budget-window': { value: 'SEC', help: 'the window for --budget (3600)' },
          dryrun: { short: 'd', aliases: ['dry-run'], help: 'say what would be remounted, and leave it' },
          'state-dir': {
            value: 'DIR',
            help: 'keeps the budget, and what healthy mounts look like (/var/lib/nfscheck for root)',
          },
        }),
        ...DAEMON_OPTIONS,
        debug,
        json: { help: 'log JSON even at a terminal' },
      },
    },
    {
      name: 'who',
      operands: 'PATH',
      operandCount: [1, 1],
      summary: 'list the processes that use a mount or are blocked on it',
      options: { json, debug },
    },
    {
      name: 'stats',
      ...ANY_PATHS,
      summary:
        "show each NFS mount's traffic and delays, and whether the network, the server or this client looks at fault",
      options: {
        interval: { short: 'i', value: 'SEC', help: 'report on each span of this length (once, since mounting)' },
        count: { short: 'c', value: 'N', help: 'stop after this many reports' },
        namespaces,
        json,
        debug,
      },
    },
    {
      name: 'accept',
      operands: 'PATH',
      operandCount: [1, 1],
      summary: 'tell watch that a mount which looks like the wrong disk is right, so that it is remounted or called ok',
      options: { 'state-dir': { value: 'DIR', help: 'that of the daemon (/var/lib/nfscheck for root)' }, config },
    },
    checkConfigCommand('nfscheck', 'what it would watch'),
    RECORDER_COMMAND,
    COMPLETION_COMMAND,
  ],
  examples: [
    ['nfscheck', 'check every NFS mount'],
    ['nfscheck --fstab --nagios', 'as a monitoring plugin'],
    ['nfscheck who /mnt/data', 'see who is stuck'],
    ['nfscheck stats -i 5', 'see why a mount is slow'],
    ['nfscheck watch --remount', 'log changes, and cure stale mounts'],
  ],
  exitStatuses: [
    [0, 'every mount is ok or idle'],
    [1, 'a mount is slow, denied, full, or a mismatch'],
    [2, 'a mount is stale, hung, unreachable or not mounted'],
    [3, 'bad usage, or nfscheck itself failed'],
  ],
  usageStatus: 3,
  failureStatus: 3,
  failureOutput: (args, message) =>
    args.includes('--nagios') ? `NFS UNKNOWN - ${message.replaceAll('|', '/')}` : undefined,
};
