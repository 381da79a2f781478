import { once } from 'node:events';
import { type IncomingHttpHeaders, request as plainRequest } from 'node:http';
import { request as secureRequest } from 'node:https';
import { Failure } from '../../diag/errors.ts';
import { faultPoint } from '../../diag/faults.ts';
import { track } from '../../diag/resources.ts';
import { DeadlineError } from '../../sys/deadline.ts';
import type { Answer, HttpRequest } from './exchange.ts';
import { credentialsOf, proxyFor } from './proxy.ts';

export interface HttpResponse {
  status: number;
  headers: IncomingHttpHeaders;
  body: string;
}

export class TooLargeError extends Failure {}

const beforeRequest = faultPoint('http.request', ['ECONNREFUSED', 'ECONNRESET', 'ETIMEDOUT', 'EHOSTUNREACH']);

/** One exchange, through the proxy if there is one. TLS is always verified, and redirects are not followed. */
export async function httpRequest(wanted: HttpRequest): Promise<HttpResponse> {
  const ended = new AbortController();
  const timer = setTimeout(() => ended.abort(new DeadlineError(wanted.deadlineMs)), wanted.deadlineMs);
  const abort = () => ended.abort(new Failure('stopped'));
  wanted.signal?.addEventListener('abort', abort);
  const release = track('socket', `HTTP to ${wanted.url.host}`);
  try {
    beforeRequest();
    const { statusCode, headers, body } = await send(wanted, ended.signal);
    return { status: statusCode, headers, body: await readBody(body, wanted.maxBytes) };
  } catch (error) {
    throw ended.signal.aborted ? ended.signal.reason : error;
  } finally {
    clearTimeout(timer);
    wanted.signal?.removeEventListener('abort', abort);
    ended.abort();
    release();
  }
}

async function send(wanted: HttpRequest, signal: AbortSignal): Promise<Answer> {
  const { url, method, body } = wanted;
  const authorization = credentialsOf(url);
  const headers = { ...(authorization && { authorization }), ...wanted.headers };
  const proxy = proxyFor(url);
  // undici adds to a daemon's memory for good, so it is loaded only where there is a proxy.
  if (proxy) return (await import('./proxied-http.ts')).sendByProxy({ ...wanted, headers }, proxy, signal);
  const request = url.protocol === 'https:' ? secureRequest : plainRequest;
  // rejectUnauthorized is explicit, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off.
  const options = { method, headers, signal, agent: false, rejectUnauthorized: true };
  const sent = request(new URL(url.origin + url.pathname + url.search), options).on('error', () => {});
  const [response] = await once(sent.end(body), 'response');
  return { statusCode: response.statusCode, headers: response.headers, body: response };
}

async function readBody(body: AsyncIterable<Buffer>, maxBytes: number): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > maxBytes) throw new TooLargeError(`the answer is larger than the limit of ${maxBytes >> 10} KiB`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}
