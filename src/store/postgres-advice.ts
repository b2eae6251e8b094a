/** What to change when a first connection to Postgres fails. */
import { messageOf, rootCause } from '../protocol/errors.ts';

const UNKNOWN_AUTHORITY = /SELF_SIGNED_CERT|UNABLE_TO_VERIFY_LEAF_SIGNATURE|UNABLE_TO_GET_ISSUER_CERT/;
const CHECKED = 'Unlike psql, evercrew checks the certificate even with sslmode=require.';
const TRUST = "sslmode=verify-full&sslrootcert=FILE, where FILE is your provider's CA certificate";

export function adviceFor(error: unknown): string {
  const cause = rootCause(error);
  const { code = '', syscall } = Object(cause) as NodeJS.ErrnoException;
  if (UNKNOWN_AUTHORITY.test(code)) {
    return `${CHECKED} In EVERCREW_DATABASE_URL, set ${TRUST}. To encrypt without checking whose server it is, set sslmode=no-verify.`;
  }
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    return `${CHECKED} In EVERCREW_DATABASE_URL, use the certificate's host name. To check only who signed it, set sslrootcert=FILE&sslmode=verify-ca&uselibpqcompat=true.`;
  }
  if (/no encryption|SSL off|(SSL|TLS)\b.* required/i.test(messageOf(cause))) {
    return 'The server may require TLS, which is off unless EVERCREW_DATABASE_URL asks for it. Add sslmode=verify-full.';
  }
  if (syscall === 'open') {
    return 'In EVERCREW_DATABASE_URL, sslrootcert, sslcert and sslkey must name files. To trust the public authorities, leave out sslrootcert=system.';
  }
  return 'Check EVERCREW_DATABASE_URL.';
}
