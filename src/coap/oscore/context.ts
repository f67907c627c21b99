import { createCipheriv, createDecipheriv, createSecretKey, hkdfSync, type KeyObject } from 'node:crypto';
import { Encoder } from 'cbor-x';
import { BridgeError, quote } from '../../base/error.js';
import { NO_BYTES } from '../message.js';

/** The pre-shared input of a security context (RFC 8613, 3.2). Sender and recipient are as this side sees them. */
export interface OscoreContext {
  readonly name: string;
  readonly masterSecret: Uint8Array;
  readonly masterSalt?: Uint8Array;
  readonly idContext?: Uint8Array;
  readonly senderId: Uint8Array;
  readonly recipientId: Uint8Array;
}

/** What identifies a request, and binds its responses to it (5.4). */
export interface RequestId {
  readonly kid: Buffer;
  readonly partialIv: Buffer;
}

/** AES-CCM-16-64-128. */
const AEAD = { id: 10, cipher: 'aes-128-ccm', keyBytes: 16, nonceBytes: 13, tagBytes: 8 } as const;
const LONGEST_ID = AEAD.nonceBytes - 6;
/** What the option's 255 bytes leave beside the flags, a length, the Partial IV and the ID. */
const LONGEST_ID_CONTEXT = 241;
const OSCORE_VERSION = 1;
const cbor = new Encoder({ tagUint8Array: false, useRecords: false });

/** The keys of one context, and the AEAD operations under them. The secrets are in no property that can be printed. */
export class SecurityContext {
  readonly name: string;
  readonly senderId: Buffer;
  readonly recipientId: Buffer;
  readonly idContext: Buffer | undefined;
  readonly #fingerprint: string;
  readonly #senderKey: KeyObject;
  readonly #recipientKey: KeyObject;
  readonly #commonIv: Buffer;

  constructor(input: OscoreContext) {
    const { name, masterSecret, masterSalt = NO_BYTES } = input;
    const fault = findFault(input);
    if (fault) throw new BridgeError('invalid', `OSCORE context ${quote(name)}: ${fault}`);
    this.name = name;
    this.senderId = Buffer.from(input.senderId);
    this.recipientId = Buffer.from(input.recipientId);
    this.idContext = input.idContext && Buffer.from(input.idContext);
    // 3.2.1.
    const derive = (id: Buffer, type: string, length: number): Buffer => {
      const info = cbor.encode([id, this.idContext ?? null, AEAD.id, type, length]);
      return Buffer.from(hkdfSync('sha256', masterSecret, masterSalt, info, length));
    };
    this.#senderKey = createSecretKey(derive(this.senderId, 'Key', AEAD.keyBytes));
    this.#recipientKey = createSecretKey(derive(this.recipientId, 'Key', AEAD.keyBytes));
    this.#fingerprint = derive(this.senderId, 'Fingerprint', AEAD.keyBytes).toString('hex');
    this.#commonIv = derive(NO_BYTES, 'IV', AEAD.nonceBytes);
  }

  /** Tells the sender key from any other, without revealing it. */
  get fingerprint(): string {
    return this.#fingerprint;
  }

  sharesKeyWith(other: SecurityContext): boolean {
    const theirs = [other.#senderKey, other.#recipientKey];
    return theirs.some((key) => key.equals(this.#senderKey) || key.equals(this.#recipientKey));
  }

  /** Encrypts a request, or a response to it. With no `partialIv` of its own, a response uses the request's nonce. */
  seal(plaintext: Buffer, request: RequestId, partialIv?: Buffer): Buffer {
    const nonce = this.#nonce(partialIv ? { kid: this.senderId, partialIv } : request);
    const cipher = createCipheriv(AEAD.cipher, this.#senderKey, nonce, { authTagLength: AEAD.tagBytes });
    cipher.setAAD(additionalData(request), { plaintextLength: plaintext.length });
    return Buffer.concat([cipher.update(plaintext), cipher.final(), cipher.getAuthTag()]);
  }

  /** The reverse of the other side's `seal`, or `undefined` if the ciphertext is not authentic. */
  unseal(ciphertext: Buffer, request: RequestId, partialIv?: Buffer): Buffer | undefined {
    const plaintextLength = ciphertext.length - AEAD.tagBytes;
    if (plaintextLength < 1) return undefined;
    const nonce = this.#nonce(partialIv ? { kid: this.recipientId, partialIv } : request);
    const decipher = createDecipheriv(AEAD.cipher, this.#recipientKey, nonce, { authTagLength: AEAD.tagBytes });
    decipher.setAuthTag(ciphertext.subarray(plaintextLength));
    decipher.setAAD(additionalData(request), { plaintextLength });
    try {
      return Buffer.concat([decipher.update(ciphertext.subarray(0, plaintextLength)), decipher.final()]);
    } catch {
      return undefined;
    }
  }

  /** 5.2. */
  #nonce({ kid, partialIv }: RequestId): Uint8Array {
    const fields = Buffer.alloc(AEAD.nonceBytes);
    fields[0] = kid.length;
    fields.set(kid, 1 + LONGEST_ID - kid.length);
    fields.set(partialIv, AEAD.nonceBytes - partialIv.length);
    return fields.map((byte, index) => byte ^ this.#commonIv.readUInt8(index));
  }
}

/** 5.4. No option is of class I. */
function additionalData({ kid, partialIv }: RequestId): Buffer {
  const external = cbor.encode([OSCORE_VERSION, [AEAD.id], kid, partialIv, NO_BYTES]);
  return cbor.encode(['Encrypt0', NO_BYTES, external]);
}

/** It names the field and never its value, as Node's own complaints about an argument would. */
function findFault(input: OscoreContext): string | undefined {
  const { masterSecret, masterSalt = NO_BYTES, idContext = NO_BYTES, senderId, recipientId } = input;
  for (const [field, value] of Object.entries({ masterSecret, masterSalt, idContext, senderId, recipientId })) {
    if (!ArrayBuffer.isView(value)) return `${field} must be bytes`;
  }
  if (masterSecret.length < AEAD.keyBytes) return `masterSecret must have at least ${AEAD.keyBytes} bytes`;
  if (idContext.length > LONGEST_ID_CONTEXT) return `idContext must have at most ${LONGEST_ID_CONTEXT} bytes`;
  if (Math.max(senderId.length, recipientId.length) > LONGEST_ID) {
    return `senderId and recipientId must have at most ${LONGEST_ID} bytes`;
  }
  return Buffer.compare(senderId, recipientId) === 0 ? 'senderId and recipientId must differ' : undefined;
}
