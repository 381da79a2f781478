import type { ProgramDefinition } from '../../cli/definition.ts';
import { parseCommandLine } from '../../cli/parse.ts';
import { labelServers } from '../../inventory/labels.ts';
import { Fleet } from '../fleet.ts';

/** From the cache, however old, or the inventory file. A key press never waits on the network. */
export async function serverNames(program: ProgramDefinition, words: string[]): Promise<string[]> {
  try {
    const flags = parseCommandLine(program, [...words, 'x']);
    if (flags.command.stopsAtOperand && flags.operands.length > 1) return [];
    const fleet = await Fleet.open(flags, 'cache-only');
    const { servers } = await fleet.read(await fleet.source());
    return [...labelServers(servers)].flatMap(([{ state }, label]) => (state === 'down' ? [] : label));
  } catch {
    return [];
  }
}
