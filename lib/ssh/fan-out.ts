import { type CommandJob, checkInput, commandErrand } from './command.ts';
import { Resolver } from './resolver.ts';
import type { HostResult } from './results.ts';
import type { Route } from './route.ts';
import { type Round, visitAll } from './visit.ts';

export type { HostOutput, HostResult } from './results.ts';

export interface FanOut extends Round, CommandJob {}

/** Runs a command on each route. The results are in the routes' order. */
export async function fanOut(routes: Route[], job: FanOut): Promise<HostResult[]> {
  const resolver = new Resolver(job.policy, [job.command]);
  const logins = await resolver.allOf(routes.map((route) => resolver.resolve(route)));
  await checkInput(job, logins);
  return visitAll(logins, job, commandErrand(job));
}
