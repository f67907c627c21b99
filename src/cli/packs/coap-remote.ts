import { BridgeError } from '../../base/error.js';
import {
  CoapClient,
  isSuccess,
  METHOD,
  OPTION,
  parseTarget,
  stringOption,
  targetOptions,
  uintOption,
  type CoapClientRequest,
  type CoapMessage,
} from '../../coap/index.js';
import type { Config } from '../../config/config.js';
import { readDtlsCredentials } from '../../config/security.js';
import { originForm } from '../../formats/request-target.js';
import { decodePack, encodePack } from '../../senml/codecs/index.js';
import type { SenmlRecord } from '../../senml/record.js';
import { FROM_OPTION } from '../../translators/onem2m/coap-options.js';
import { DRY_RUN, withQuery, type Remote } from './remote.js';

/** `application/senml-etch+cbor`. */
const ETCH_CBOR = 322;
/** `application/senml+cbor`. */
const SENML_CBOR = 112;

export class CoapRemote implements Remote {
  private constructor(
    private readonly url: string,
    private readonly config: Config,
    private readonly client: CoapClient,
  ) {}

  static async open(url: string, config: Config): Promise<CoapRemote> {
    const { limits, coapsClient } = config;
    if (new URL(url).protocol === 'coap:') return new CoapRemote(url, config, new CoapClient({ limits }));
    if (!coapsClient?.psk && !coapsClient?.ca)
      throw new BridgeError(
        'malformed',
        'a coaps:// URL needs --psk, or "coapsClient" with a "psk" or a "ca" in --config',
      );
    const dtls = await readDtlsCredentials(coapsClient, 'coapsClient');
    return new CoapRemote(url, config, new CoapClient({ limits, dtls }));
  }

  async fetch(pack: SenmlRecord[]): Promise<SenmlRecord[]> {
    return decodePack(this.payloadOf(await this.client.request(this.requestFor(METHOD.FETCH, pack))), this.config);
  }

  async patch(pack: SenmlRecord[]): Promise<void> {
    this.payloadOf(await this.client.request(this.requestFor(METHOD.iPATCH, pack)));
  }

  async append(pack: SenmlRecord[], { isDryRun = false } = {}): Promise<void> {
    this.payloadOf(
      await this.client.request(this.requestFor(METHOD.POST, pack, SENML_CBOR, isDryRun ? [DRY_RUN] : [])),
    );
  }

  async *watch(pack: SenmlRecord[], signal: AbortSignal): AsyncIterable<SenmlRecord[]> {
    for await (const notification of this.client.observe({ ...this.requestFor(METHOD.FETCH, pack), signal })) {
      yield decodePack(this.payloadOf(notification), this.config);
    }
  }

  close(): Promise<void> {
    return this.client.close();
  }

  private requestFor(method: string, pack: SenmlRecord[], format = ETCH_CBOR, query: string[] = []): CoapClientRequest {
    const { hostname, port } = new URL(this.url);
    const options = [
      ...targetOptions(parseTarget(originForm(withQuery(this.url, query)))),
      uintOption(OPTION.contentFormat, format),
    ];
    if (this.config.originator) options.push(stringOption(FROM_OPTION, this.config.originator));
    const host = hostname.replace(/^\[|\]$/g, '');
    return { host, port: port === '' ? undefined : Number(port), method, options, payload: encodePack(pack, 'cbor') };
  }

  private payloadOf({ code, payload }: CoapMessage): Buffer {
    if (isSuccess(code)) return payload;
    throw new BridgeError(
      'upstream',
      `${this.url} answered ${code}${payload.length > 0 ? `: ${payload.toString()}` : ''}`,
    );
  }
}
