import { describeError, errorCode, Failure, UsageError } from '../../diag/errors.ts';
import type { HttpRequest } from '../../net/http/exchange.ts';
import { type HttpResponse, httpRequest, TooLargeError } from '../../net/http/http.ts';
import { monotonicMs, pause } from '../../sys/clock.ts';
import { type Named, type Server, SourceDown } from '../server.ts';

export interface Farm extends Named {
  /** Undefined where the API does not say. */
  status: string | undefined;
  comment: string | undefined;
}

/** Either API. An undefined environment is the one that the server chooses. */
export interface ScalrApi {
  environments(): Promise<Named[]>;
  farms(envId: string | undefined): Promise<Farm[]>;
  servers(envId: string | undefined, farmId: string): Promise<Server[]>;
}

const LIMITS = { deadlineMs: 10_000, maxBytes: 32 << 20 };
const RETRY_DELAYS_MS = [250, 1000];
/** No new attempt starts after this, so that a dead API costs one deadline and not three. */
const RETRY_WITHIN_MS = 5000;

/** `build` signs each attempt afresh. `read` throws SourceDown for an answer that may be better next time. */
export async function callScalr<Result>(
  build: () => Omit<HttpRequest, keyof typeof LIMITS>,
  read: (response: HttpResponse) => Result,
): Promise<Result> {
  const startMs = monotonicMs();
  for (let attempt = 0; ; attempt++) {
    const request = build();
    try {
      return read(await exchange({ ...request, ...LIMITS }));
    } catch (error) {
      const delayMs = RETRY_DELAYS_MS[attempt];
      if (!(error instanceof SourceDown) || delayMs === undefined || monotonicMs() - startMs > RETRY_WITHIN_MS)
        throw error;
      await pause(delayMs);
    }
  }
}

async function exchange(request: HttpRequest): Promise<HttpResponse> {
  const scalr = `Scalr at ${request.url.host}`;
  const response = await httpRequest(request).catch((error) => {
    if (error instanceof UsageError) throw error;
    if (/CERT|SIGNATURE|ISSUER/.test(errorCode(error) ?? '')) {
      throw new Failure(
        `cannot trust ${scalr}: ${describeError(error)}; for a private authority, name its certificate in NODE_EXTRA_CA_CERTS`,
      );
    }
    if (errorCode(error) === 'EPROTO')
      throw new Failure(`${scalr} does not speak TLS; check its port, and https or http in the config`);
    throw error instanceof TooLargeError
      ? new Failure(`cannot read ${scalr}`, error)
      : new SourceDown(`cannot reach ${scalr}`, error);
  });
  const { status } = response;
  if (status === 429) throw new SourceDown(`the rate limit of ${scalr} is used up`);
  if (status >= 500) throw new SourceDown(`${scalr} answered HTTP ${status}`);
  if (status >= 300 && status < 400)
    throw new Failure(`${scalr} redirects elsewhere (HTTP ${status}); configure the final URL`);
  return response;
}

/** From either API's spelling: `Pending launch` or `pending_launch`. */
export function describeStatus(text = 'unknown'): Pick<Server, 'status' | 'state'> {
  const words = text.toLowerCase().replaceAll('_', ' ');
  const state = words === 'running' ? 'running' : /terminate|suspend/.test(words) ? 'down' : 'changing';
  return { status: words.charAt(0).toUpperCase() + words.slice(1), state };
}
