import { shellQuote } from '../../text/shell-words.ts';

const GRACE_SECONDS = 3;

/**
 * Prints the live processes among `seeds`, their descendants, and the sessions that any of these lead. Its input is
 * lines such as `/proc/812/status:PPid:\t1`. Unlike `stat`, that file escapes a process's name, which could forge a line.
 */
const FAMILY = `BEGIN { FS = "[/: \\t]+"; count = split(seeds, list, " "); for (at = 1; at <= count; at++) ours[list[at]] = 1 }
$5 == "State" { state[$3] = $6 }
$5 == "PPid" { parent[$3] = $6 }
$5 == "NSsid" { session[$3] = $6 }
END {
  do {
    grew = 0
    for (pid in state) if (!(pid in ours) && (parent[pid] in ours || session[pid] in ours)) ours[pid] = grew = 1
  } while (grew)
  for (pid in state) if (pid in ours && state[pid] != "Z") printf "%s ", pid
}`;

/**
 * Tells one command's processes from all others by a random variable in their environment. Unlike a pid, that cannot
 * come to mean another process, and it stays with a child that has left its parent and its session.
 */
export class ProcessTag {
  readonly #variable = `SSSH_RUN=${crypto.randomUUID()}`;
  /** Tags what the script starts from here on. */
  readonly exporting = `export ${this.#variable}`;

  /** Runs the command under a tagged shell that waits for it, since the command itself may clear its environment. */
  get runningCommand(): string {
    return `${this.exporting}; exec /bin/sh -c ${shellQuote('trap : TERM; "$0" -c "$1"; exit')} "$0" "$1"`;
  }

  /** A script for Linux that sends SIGTERM and then SIGKILL, and exits 0 once none of them is left. */
  get killing(): string {
    // In two pieces, since sudo puts this script into the environment that it runs in, as SUDO_COMMAND.
    const pattern = this.#variable.replace('=', "''=");
    return `[ -r /proc/self/status ] || exit 2
look() {
  tagged=$(printf '%s\\n' /proc/[0-9]*/environ | xargs grep -lsF ${pattern} | cut -d/ -f3 | tr '\\n' ' ')
  pids=$(printf '%s\\n' /proc/[0-9]*/status | xargs grep -sE '^(State|PPid|NSsid):' /dev/null |
    awk -v seeds="$pids $tagged" ${shellQuote(FAMILY)}) || exit 2
  [ "$pids" ] || exit 0
}
pids=; look
kill -TERM $pids; kill -CONT $pids
for second in ${'x '.repeat(GRACE_SECONDS)}; do look; sleep 1; done
for round in 1 2 3; do look; kill -STOP $pids; look; kill -KILL $pids; look; sleep 1; done
look; exit 1`;
  }
}
