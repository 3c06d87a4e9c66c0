"""From the gateway's serial port into the database, and on to MQTT."""
