import { createHmac } from 'node:crypto';

/** The secret is used as the text that it is, though it looks like base64. */
function sign(secret: string, text: string): string {
  return createHmac('sha256', secret).update(text).digest('base64');
}

/** AuthVersion 3 of the Query API (app/src/api/class.ScalrAPICore.php in Scalr's source). */
export function signQuery(secret: string, action: string, keyId: string, timestamp: string): string {
  return sign(secret, `${action}:${keyId}:${timestamp}`);
}

/** As app/src/Scalr/Api/Rest/ApiApplication.php in Scalr's source checks it. */
export function signV2Get(secret: string, date: string, path: string, query: string): string {
  return sign(secret, ['GET', date, path, query, ''].join('\n'));
}

/** Sorted by the bytes of each name. Neither encodeURIComponent nor URLSearchParams escapes quite this set. */
export function canonicalQuery(parameters: Record<string, string>): string {
  const encode = (text: string) =>
    encodeURIComponent(text).replace(
      /[!'()*]/g,
      (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`,
    );
  return Object.entries(parameters)
    .sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b)))
    .map(([name, value]) => `${encode(name)}=${encode(value)}`)
    .join('&');
}
