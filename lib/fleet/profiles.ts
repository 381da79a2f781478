import { homedir } from 'node:os';
import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { choice, readConfig, setting, table, toggle } from '../cli/config-file.ts';
import { parseText } from '../cli/values.ts';
import { UsageError } from '../diag/errors.ts';
import { APIS } from '../inventory/scalr/account.ts';
import { FORMATS } from '../inventory/sources/document.ts';
import { parseEndpoint } from '../inventory/sources/hosts-file.ts';
import { parsePort } from '../net/host-port.ts';
import { withHome } from '../text/home.ts';
import { quoted } from '../text/printable.ts';
import { didYouMean } from '../text/suggest.ts';

export function profileSchema(folder: string) {
  const path = setting((text) => resolve(folder, withHome(parseText(text), homedir()))).optional();
  const text = setting(parseText).optional();
  return table({
    source: choice(['scalr', ...FORMATS]).optional(),
    file: path,
    command: text,
    api: choice(APIS).optional(),
    scalr_config: path,
    env: text,
    farm: text,
    user: text,
    port: setting(parsePort).optional(),
    key: path,
    bastion: setting((login) => parseEndpoint(login) && login).optional(),
    bastion_key: path,
    address: choice(['listed', 'instance-id']).optional(),
    allow_inventory_commands: toggle.optional(),
  }).superRefine((keys, context) => {
    const complain = (key: string, message: string) => context.addIssue({ code: 'custom', path: [key], message });
    const refuseAny = (names: (keyof typeof keys)[], message: string) => {
      for (const name of names) if (keys[name] !== undefined) complain(name, message);
    };
    if (keys.file && keys.command) complain('command', 'give file or command, not both');
    if (keys.source === 'scalr') return refuseAny(['file', 'command'], 'is not for source = "scalr"');
    if (!keys.file && !keys.command) complain('source', 'a profile needs file, command, or source = "scalr"');
    refuseAny(['api', 'scalr_config', 'env', 'farm'], 'is only for source = "scalr"');
  });
}

export type Profile = z.output<ReturnType<typeof profileSchema>> & { name: string };

/** The named profile, else the file's default, else none. Paths in it are relative to the file. */
export async function readProfile(path: string, wanted: string | undefined): Promise<Profile | undefined> {
  const profiles = z.record(z.string(), profileSchema(dirname(path)), {
    error: 'write each profile as [profile.NAME]',
  });
  const schema = table({ default: setting(parseText).optional(), profile: profiles.default({}) }).refine(
    (file) => file.default === undefined || Object.hasOwn(file.profile, file.default),
    { path: ['default'], message: 'there is no such profile' },
  );
  const file = await readConfig(path, schema);
  const name = wanted ?? file.default;
  if (name === undefined) return undefined;
  const names = Object.keys(file.profile);
  if (!names.includes(name))
    throw new UsageError(
      `${path} has no profile ${quoted(name)}${didYouMean(name, names) || `; it has ${names.join(', ') || 'none'}`}`,
    );
  return { ...file.profile[name], name };
}
