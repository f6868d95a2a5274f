const { Consumer, Producer } = require('signalstalk/jobs');

module.exports = { Consumer, Producer };
