// node bench/mqtt-echo.js URL RECEIVER: a bare MQTT client, which sends each request's payload back as its response.
const { connect } = require('mqtt');

const [url, receiver] = process.argv.slice(2);
const client = connect(url, { protocolVersion: 5 });
client.stream.setNoDelay();
client.on('message', (topic, payload, { qos }) => client.publish(topic.replace('/req/', '/resp/'), payload, { qos }));
client.subscribe(`/oneM2M/req/+/${receiver}/#`, { qos: 1 }, () => console.log('subscribed'));
