import { UsageError } from '../diag/errors.ts';
import { quoted } from '../text/printable.ts';
import { type CommandDefinition, optionsOf, type ProgramDefinition } from './definition.ts';

/** The scripts ask the program itself, so they never fall behind its options. */
export function completionScript(program: string, shell: string): string {
  if (shell === 'bash') {
    return `_${program}() { mapfile -t COMPREPLY < <(${program} --complete "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null); }
complete -o default -F _${program} ${program}`;
  }
  if (shell !== 'zsh') throw new UsageError(`there is no completion for ${quoted(shell)}; use bash or zsh`);
  return `#compdef ${program}
_${program}() {
  local -a found=(\${(f)"$(${program} --complete "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then compadd -a found; else _files; fi
}
if [[ $funcstack[1] == _${program} ]]; then _${program} "$@"; else compdef _${program} ${program}; fi`;
}

/** What the last of `words` may become. With nothing, the shell offers files. */
export async function complete(program: ProgramDefinition, words: string[]): Promise<string[]> {
  const [before, word = ''] = [words.slice(0, -1), words.at(-1)];
  const named = program.commands.find(({ name }) => name !== '' && before.includes(name));
  const command = named ?? program.commands.find(({ name }) => name === '');
  if (!command || before.includes('--')) return [];
  const candidates = await candidatesFor(program, command, before, word);
  return candidates.filter((candidate) => candidate.startsWith(word));
}

async function candidatesFor(
  program: ProgramDefinition,
  command: CommandDefinition,
  before: string[],
  word: string,
): Promise<string[]> {
  const options = Object.entries(optionsOf(command));
  const [, awaited] =
    options.find(([name, { short, value }]) => value && [`--${name}`, `-${short}`].includes(before.at(-1) ?? '')) ?? [];
  if (awaited) return [...(awaited.choices ?? [])];
  if (word.startsWith('-')) return options.flatMap(([name]) => (name.length > 1 ? `--${name}` : []));
  if (command.name !== '') return (await command.completeOperand?.(before)) ?? [];
  return program.commands.map(({ name }) => name).filter(Boolean);
}
