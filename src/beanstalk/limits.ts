/** The longest tube name, in bytes. */
export const MAX_TUBE_NAME = 200;

/** The longest command line, in bytes, with its CRLF. */
export const MAX_LINE = 224;

/** The largest body that beanstalkd takes unless it was started with `-z`, in bytes. */
export const DEFAULT_MAX_JOB_SIZE = 65_535;

/** The largest body that any beanstalkd can be set to take, in bytes. */
export const MAX_JOB_SIZE = 2 ** 30;

/** The port of an address that names none. */
export const DEFAULT_PORT = 11300;

/** The tube that a new connection uses and watches. */
export const DEFAULT_TUBE = 'default';
