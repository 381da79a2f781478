import { dirname } from 'node:path';
import type { Invocation } from '../../cli/invocation.ts';
import { print, printJson } from '../../cli/output.ts';
import { UsageError } from '../../diag/errors.ts';
import { KEYS, updateConfig } from '../../inventory/scalr/account.ts';
import { makePrivateFolder, replaceFile } from '../../sys/files.ts';
import { Fleet, farmFile } from '../fleet.ts';
import { environmentRow, farmRow } from './rows.ts';

export async function listEnvironments(flags: Invocation): Promise<number> {
  const scalr = await (await Fleet.open(flags)).scalr();
  const environments = (await scalr.environments()).map((one) => ({ ...one, current: one.id === scalr.account.envId }));
  if (flags.has('json')) printJson({ environments });
  else print(environments.map((one) => environmentRow(one, one.current)));
  return 0;
}

export async function listFarms(flags: Invocation): Promise<number> {
  const fleet = await Fleet.open(flags);
  const all = await (await fleet.scalr()).farms();
  const wanted = (await fleet.currentFarm())?.farm;
  const current = all.find(({ id }) => id === wanted) ?? all.find(({ name }) => name === wanted);
  const farms = all.map(({ id, name, status, comment }) => ({
    id,
    name,
    status,
    comment,
    current: id === current?.id,
  }));
  if (flags.has('json')) printJson({ farms });
  else print(farms.map((farm) => farmRow(farm, farm.current)));
  return 0;
}

export async function setEnvironment(flags: Invocation): Promise<number> {
  const fleet = await openUnless(flags, 'env');
  const scalr = await fleet.scalr();
  const environment = await scalr.findEnvironment(flags.operands[0] ?? '');
  const { api, path } = scalr.account;
  await updateConfig(api, path, { [KEYS[api].envId]: environment.id });
  if (flags.has('json')) printJson({ environment });
  return 0;
}

export async function setFarm(flags: Invocation): Promise<number> {
  const fleet = await openUnless(flags, 'farm');
  const { id, name } = await (await fleet.scalr()).findFarm(flags.operands[0] ?? '');
  await makePrivateFolder(dirname(farmFile()));
  await replaceFile(farmFile(), `${id}\n`, { inPlace: true });
  if (flags.has('json')) printJson({ farm: { id, name } });
  return 0;
}

/** A choice that the profile would override must not seem to have been made. */
async function openUnless(flags: Invocation, key: 'env' | 'farm'): Promise<Fleet> {
  const fleet = await Fleet.open(flags);
  if (fleet.profile?.[key] !== undefined)
    throw new UsageError(`the profile ${fleet.profile.name} sets ${key}; change it there`);
  return fleet;
}
