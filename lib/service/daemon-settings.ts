import { isIP } from 'node:net';
import type { Invocation } from '../cli/invocation.ts';
import { readUserFile } from '../cli/user-file.ts';
import { parseText } from '../cli/values.ts';
import { UsageError } from '../diag/errors.ts';
import { keepSecret } from '../diag/secrets.ts';
import { parsePort, splitHostPort } from '../net/host-port.ts';
import { quoted } from '../text/printable.ts';
import type { WEBHOOK_FORMATS } from './daemon-options.ts';

export interface ListenAddress {
  host: string;
  port: number;
}

export interface WebhookSettings {
  url: URL;
  format: (typeof WEBHOOK_FORMATS)[number];
}

export interface DaemonSettings {
  listen?: ListenAddress;
  textfile?: string;
  webhook?: WebhookSettings;
}

interface DaemonKeys {
  listen?: ListenAddress;
  textfile?: string;
  webhook?: URL;
  webhook_file?: string;
  webhook_format?: WebhookSettings['format'];
}

/** Flags win over the config file. */
export async function daemonSettings(flags: Invocation, config: DaemonKeys): Promise<DaemonSettings> {
  const urlIn = async (path: string | undefined) =>
    path === undefined
      ? undefined
      : parseWebhookUrl((await readUserFile(path, { maxBytes: 4096 })).text, ` in ${path}`);
  const url =
    flags.value('webhook', parseWebhookUrl) ??
    (await urlIn(flags.value('webhook-file', parseText))) ??
    config.webhook ??
    (await urlIn(config.webhook_file));
  const format =
    flags.value('webhook-format', (text) => text as WebhookSettings['format']) ?? config.webhook_format ?? 'json';
  return {
    listen: flags.value('listen', parseListenAddress) ?? config.listen,
    textfile: flags.value('textfile', parseText) ?? config.textfile,
    webhook: url && { url, format },
  };
}

export function parseListenAddress(text: string): ListenAddress {
  const { host, port } = splitHostPort(/^\d+$/.test(text.trim()) ? `:${text.trim()}` : text.trim());
  const address = host === '' || host === 'localhost' ? '127.0.0.1' : host;
  if (port === undefined || !isIP(address)) {
    throw new UsageError(`${quoted(text)} is not a place to listen; use PORT, 0.0.0.0:PORT or [::]:PORT`);
  }
  return { host: address, port: parsePort(port) };
}

/** Knowing such a URL is often all that it takes to post, so no message quotes it. */
export function parseWebhookUrl(text: string, where = ''): URL {
  const url = /^https?:\/\/\S+$/.test(text.trim()) ? URL.parse(text.trim()) : null;
  if (!url) throw new UsageError(`the webhook${where} must be one http:// or https:// URL`);
  if (url.pathname.length + url.search.length > 12 || url.password) keepSecret(text.trim());
  return url;
}
