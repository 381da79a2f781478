import { choice, setting } from '../cli/config-file.ts';
import { parseText } from '../cli/values.ts';
import { WEBHOOK_FORMATS } from './daemon-options.ts';
import { parseListenAddress, parseWebhookUrl } from './daemon-settings.ts';

/** The config keys that both daemons take. */
export const DAEMON_KEYS = {
  listen: setting(parseListenAddress).optional(),
  textfile: setting(parseText).optional(),
  webhook: setting(parseWebhookUrl).optional(),
  webhook_file: setting(parseText).optional(),
  webhook_format: choice(WEBHOOK_FORMATS).optional(),
};
