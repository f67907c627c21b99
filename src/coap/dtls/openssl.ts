import koffi from 'koffi';

/** An address in OpenSSL's memory. */
export type Pointer = bigint;
type Bytes = Uint8Array;

/** The OpenSSL inside the Node binary. Loading the system's beside it crashes the process. */
const node = koffi.load(null);

/** A function by its C declaration. Every pointer is declared as `void *`, so that no type needs a global name. */
// eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- they restate the C declaration
function declare<A extends unknown[], R = number>(declaration: string): (...args: A) => R {
  return node.func(declaration);
}

/** The functions of libssl and libcrypto that DTLS needs, under the names of OpenSSL's manual. */
export const openssl = {
  BIO_ADDR_new: declare<[], Pointer>('void *BIO_ADDR_new()'),
  BIO_free: declare<[Pointer]>('int BIO_free(void *)'),
  BIO_new: declare<[Pointer], Pointer>('void *BIO_new(void *)'),
  BIO_read: declare<[Pointer, Bytes, number]>('int BIO_read(void *, void *, int)'),
  BIO_s_mem: declare<[], Pointer>('void *BIO_s_mem()'),
  BIO_write: declare<[Pointer, Bytes, number]>('int BIO_write(void *, void *, int)'),
  DTLS_method: declare<[], Pointer>('void *DTLS_method()'),
  DTLS_set_timer_cb: declare<[Pointer, Pointer]>('void DTLS_set_timer_cb(void *, void *)'),
  DTLSv1_listen: declare<[Pointer, Pointer]>('int DTLSv1_listen(void *, void *)'),
  ERR_clear_error: declare<[]>('void ERR_clear_error()'),
  ERR_get_error: declare<[], number | bigint>('unsigned long ERR_get_error()'),
  ERR_reason_error_string: declare<[number | bigint], string | null>('char *ERR_reason_error_string(unsigned long)'),
  EVP_PKEY_free: declare<[Pointer | null]>('void EVP_PKEY_free(void *)'),
  i2d_X509_bio: declare<[Pointer, Pointer]>('int i2d_X509_bio(void *, void *)'),
  OPENSSL_sk_num: declare<[Pointer]>('int OPENSSL_sk_num(void *)'),
  OPENSSL_sk_value: declare<[Pointer, number], Pointer>('void *OPENSSL_sk_value(void *, int)'),
  PEM_read_bio_PrivateKey: declare<[Pointer, null, null, string], Pointer | null>(
    'void *PEM_read_bio_PrivateKey(void *, void *, void *, const char *)',
  ),
  PEM_read_bio_X509_AUX: declare<[Pointer, null, null, string], Pointer | null>(
    'void *PEM_read_bio_X509_AUX(void *, void *, void *, const char *)',
  ),
  SSL_CIPHER_get_name: declare<[Pointer | null], string>('const char *SSL_CIPHER_get_name(void *)'),
  SSL_CTX_check_private_key: declare<[Pointer]>('int SSL_CTX_check_private_key(void *)'),
  SSL_CTX_ctrl: declare<[Pointer, number, number, Pointer | Bytes | null]>(
    'long SSL_CTX_ctrl(void *, int, long, void *)',
  ),
  SSL_CTX_free: declare<[Pointer]>('void SSL_CTX_free(void *)'),
  SSL_CTX_get0_param: declare<[Pointer], Pointer>('void *SSL_CTX_get0_param(void *)'),
  SSL_CTX_get_cert_store: declare<[Pointer], Pointer>('void *SSL_CTX_get_cert_store(void *)'),
  SSL_CTX_new: declare<[Pointer], Pointer>('void *SSL_CTX_new(void *)'),
  SSL_CTX_set_cipher_list: declare<[Pointer, string]>('int SSL_CTX_set_cipher_list(void *, const char *)'),
  SSL_CTX_set_cookie_generate_cb: declare<[Pointer, Pointer]>('void SSL_CTX_set_cookie_generate_cb(void *, void *)'),
  SSL_CTX_set_cookie_verify_cb: declare<[Pointer, Pointer]>('void SSL_CTX_set_cookie_verify_cb(void *, void *)'),
  SSL_CTX_set_options: declare<[Pointer, number]>('uint64_t SSL_CTX_set_options(void *, uint64_t)'),
  SSL_CTX_set_psk_client_callback: declare<[Pointer, Pointer]>('void SSL_CTX_set_psk_client_callback(void *, void *)'),
  SSL_CTX_set_psk_server_callback: declare<[Pointer, Pointer]>('void SSL_CTX_set_psk_server_callback(void *, void *)'),
  SSL_CTX_set_security_level: declare<[Pointer, number]>('void SSL_CTX_set_security_level(void *, int)'),
  SSL_CTX_set_verify: declare<[Pointer, number, null]>('void SSL_CTX_set_verify(void *, int, void *)'),
  SSL_CTX_use_certificate: declare<[Pointer, Pointer]>('int SSL_CTX_use_certificate(void *, void *)'),
  SSL_CTX_use_PrivateKey: declare<[Pointer, Pointer]>('int SSL_CTX_use_PrivateKey(void *, void *)'),
  SSL_ctrl: declare<[Pointer, number, number, Bytes | null]>('long SSL_ctrl(void *, int, long, void *)'),
  SSL_free: declare<[Pointer]>('void SSL_free(void *)'),
  SSL_get0_verified_chain: declare<[Pointer], Pointer | null>('void *SSL_get0_verified_chain(void *)'),
  SSL_get_client_random: declare<[Pointer, Bytes, number]>('size_t SSL_get_client_random(void *, void *, size_t)'),
  SSL_get_current_cipher: declare<[Pointer], Pointer | null>('void *SSL_get_current_cipher(void *)'),
  SSL_get_error: declare<[Pointer, number]>('int SSL_get_error(void *, int)'),
  SSL_get_server_random: declare<[Pointer, Bytes, number]>('size_t SSL_get_server_random(void *, void *, size_t)'),
  SSL_get_session: declare<[Pointer], Pointer>('void *SSL_get_session(void *)'),
  SSL_get_verify_result: declare<[Pointer]>('long SSL_get_verify_result(void *)'),
  SSL_is_init_finished: declare<[Pointer]>('int SSL_is_init_finished(void *)'),
  SSL_new: declare<[Pointer], Pointer>('void *SSL_new(void *)'),
  SSL_read: declare<[Pointer, Bytes, number]>('int SSL_read(void *, void *, int)'),
  SSL_SESSION_get_master_key: declare<[Pointer, Bytes, number]>(
    'size_t SSL_SESSION_get_master_key(void *, void *, size_t)',
  ),
  SSL_set_accept_state: declare<[Pointer]>('void SSL_set_accept_state(void *)'),
  SSL_set_bio: declare<[Pointer, Pointer, Pointer]>('void SSL_set_bio(void *, void *, void *)'),
  SSL_set_connect_state: declare<[Pointer]>('void SSL_set_connect_state(void *)'),
  SSL_shutdown: declare<[Pointer]>('int SSL_shutdown(void *)'),
  SSL_write: declare<[Pointer, Bytes, number]>('int SSL_write(void *, void *, int)'),
  X509_free: declare<[Pointer]>('void X509_free(void *)'),
  X509_STORE_add_cert: declare<[Pointer, Pointer]>('int X509_STORE_add_cert(void *, void *)'),
  X509_verify_cert_error_string: declare<[number], string>('const char *X509_verify_cert_error_string(long)'),
  X509_VERIFY_PARAM_set_auth_level: declare<[Pointer, number]>('void X509_VERIFY_PARAM_set_auth_level(void *, int)'),
};

/** The commands behind OpenSSL's macros, from `ssl.h`. */
export const CTRL = {
  setMtu: 17,
  setSessionCacheMode: 44,
  setHostName: 55,
  getTimeout: 73,
  handleTimeout: 74,
  addChainCertificate: 89,
  setGroups: 92,
  setSignatureAlgorithms: 98,
  setMinVersion: 123,
  setMaxVersion: 124,
} as const;

/** Makes a function that C can call, for the life of the process. koffi has room for only so many. */
export function callback(result: string, parameters: string[], run: (...args: never[]) => number): Pointer {
  return koffi.register(run, koffi.pointer(koffi.proto(result, parameters)));
}

/** OpenSSL's own memory, good only until the callback that was given `pointer` returns. */
export function memoryAt(pointer: Pointer, length: number): Buffer {
  return length === 0 ? Buffer.alloc(0) : Buffer.from(koffi.view(pointer, length));
}

/** The bytes of a C string, which need not be text. */
export function bytesAt(pointer: Pointer): Buffer {
  const bytes = [];
  for (let byte; (byte = koffi.decode.uint8(pointer + BigInt(bytes.length))) !== 0;) bytes.push(byte);
  return Buffer.from(bytes);
}

export function cString(text: string): Buffer {
  return Buffer.from(`${text}\0`);
}

const TIMEVAL = koffi.struct({ seconds: 'long', microseconds: 'long' });

export function millisecondsIn(timeval: Buffer): number {
  const { seconds, microseconds } = koffi.decode(timeval, TIMEVAL) as { seconds: number; microseconds: number };
  return seconds * 1000 + Math.ceil(microseconds / 1000);
}

/** Larger than any record. */
export const scratch = Buffer.allocUnsafeSlow(2 ** 15);

/** Takes all that a memory BIO holds. */
export function drain(bio: Pointer): Buffer {
  const length = Math.max(openssl.BIO_read(bio, scratch, scratch.length), 0);
  const bytes = Buffer.from(scratch.subarray(0, length));
  return length < scratch.length ? bytes : Buffer.concat([bytes, drain(bio)]);
}

export function withMemoryBio<T>(use: (bio: Pointer) => T): T {
  const bio = openssl.BIO_new(openssl.BIO_s_mem());
  try {
    return use(bio);
  } finally {
    openssl.BIO_free(bio);
  }
}

/** The reason of the first queued error. It empties the queue, which Node's own TLS and crypto read too. */
export function takeError(): string {
  const reason = openssl.ERR_reason_error_string(openssl.ERR_get_error());
  openssl.ERR_clear_error();
  return reason ?? 'OpenSSL gives no reason';
}
