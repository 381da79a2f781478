import { chmod } from 'node:fs/promises';
import type { Invocation } from '../../cli/invocation.ts';
import { print } from '../../cli/output.ts';
import { Prompter } from '../../cli/prompt.ts';
import { parseCount } from '../../cli/values.ts';
import { UsageError } from '../../diag/errors.ts';
import { keepSecret } from '../../diag/secrets.ts';
import { APIS, configPath, defaultApi, KEYS, parseEndpoint, updateConfig } from '../../inventory/scalr/account.ts';
import { unlessMissing } from '../../sys/files.ts';
import { printable } from '../../text/printable.ts';

export async function run(flags: Invocation): Promise<number> {
  const envId = flags.value('env', parseCount);
  const { api, url, keyId, secret } = await gather(flags);
  const keys = KEYS[api];
  const endpoint =
    api === 'query'
      ? { [keys.url]: url.href, auth_type: 'password' }
      : { [keys.url]: (url.host + url.pathname).replace(/\/$/, ''), API_SCHEME: url.protocol.slice(0, -1) };
  const path = configPath(api);
  // Before the secret goes in, not after.
  await unlessMissing(chmod(path, 0o600));
  await updateConfig(api, path, {
    ...endpoint,
    [keys.keyId]: keyId,
    [keys.secret]: secret,
    ...(envId && { [keys.envId]: String(envId) }),
  });
  print(
    printable(
      `Wrote ${path}. Next: sssh ${defaultApi() === api ? 'env' : `--api ${api} env, since the other API's file is there too and comes first`}`,
    ),
  );
  return 0;
}

async function gather(flags: Invocation) {
  const prompter = new Prompter();
  const answer = async (flag: string, question: string) =>
    (flags.value(flag, String) ?? (await prompter.ask(question, { secret: flag === 'secret' }))).trim();
  const word = (text: string, what: string) => {
    if (!/^[!-~]+$/.test(text))
      throw new UsageError(`the ${what} is empty, or holds a space or an odd character; copy it again`);
    return text;
  };
  try {
    const apiName = await answer('api', 'API (v2, or query for the older XML one)');
    const api = APIS.find((name) => name === apiName);
    if (!api) throw new UsageError('the API is query or v2');
    const url = parseEndpoint(await answer('url', "Scalr's URL"));
    const keyId = word(await answer('key-id', 'Key id'), 'key id');
    return { api, url, keyId, secret: keepSecret(word(await answer('secret', 'Secret key'), 'secret key')) };
  } finally {
    prompter.close();
  }
}
