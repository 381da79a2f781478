// Shorter values would blank out ordinary words and numbers.
const MIN_SECRET_LENGTH = 4;
const secrets = new Set<string>();

/** From now on, logs and error lines show `[secret]` in place of this value. */
export function keepSecret(secret: string): string {
  if (secret.length >= MIN_SECRET_LENGTH) {
    for (const form of [secret, JSON.stringify(secret).slice(1, -1)]) secrets.add(form);
  }
  return secret;
}

export function redact(text: string): string {
  let result = text;
  for (const secret of secrets) result = result.replaceAll(secret, '[secret]');
  return result;
}
