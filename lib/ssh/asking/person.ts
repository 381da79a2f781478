import { askAtTerminal, hasTerminal } from '../../cli/prompt.ts';
import { runTool } from '../../proc/child.ts';
import { Slots } from '../../sys/slots.ts';
import { printable } from '../../text/printable.ts';

const ASKPASS_DEADLINE_MS = 300_000;
const oneAtATime = new Slots('question', 1);

export function canAsk(): boolean {
  return askpassProgram() !== undefined || hasTerminal();
}

/** Asks for a secret at the terminal, or through SSH_ASKPASS. Undefined if there is no answer. */
export function askPerson(question: string, stop?: AbortSignal): Promise<string | undefined> {
  // A server may have written the question.
  const shown = printable(
    question
      .trim()
      .replace(/\s*\n\s*/g, ' ')
      .replace(/:$/, ''),
  );
  return oneAtATime.run(async () => {
    if (stop?.aborted) return undefined;
    const program = askpassProgram();
    if (!program) return askAtTerminal(shown, stop);
    const limits = { deadlineMs: ASKPASS_DEADLINE_MS, signal: stop, env: { LC_ALL: process.env.LC_ALL } };
    const { status, stdout } = await runTool(program, [`${shown}: `], limits);
    return status === 0 ? stdout.replace(/[\r\n].*/s, '') : undefined;
  });
}

/** As ssh chooses, except that it needs no display (SSH_ASKPASS_REQUIRE in ssh(1)). */
function askpassProgram(): string | undefined {
  const { SSH_ASKPASS, SSH_ASKPASS_REQUIRE = '' } = process.env;
  const wish = SSH_ASKPASS_REQUIRE.toLowerCase();
  if (!SSH_ASKPASS || wish === 'never') return undefined;
  return wish === 'force' || wish === 'prefer' || !hasTerminal() ? SSH_ASKPASS : undefined;
}
