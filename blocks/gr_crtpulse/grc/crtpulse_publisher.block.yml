id: crtpulse_publisher
label: CRT ZeroMQ Publisher
category: '[crtpulse]'
flags: [python]

parameters:
-   id: endpoint
    label: Endpoint
    dtype: string
    default: tcp://127.0.0.1:5555
-   id: form
    label: Form
    dtype: enum
    default: json
    options: [json, pmt]
    option_labels: [JSON, PMT]
-   id: wait_for
    label: Wait for Subscribers
    dtype: int
    default: '0'
-   id: timeout_s
    label: Wait at Most (s)
    dtype: real
    default: '30'
    category: Advanced
    hide: part
-   id: key_folder
    label: CURVE Key Folder
    dtype: string
    default: ''
    category: Advanced
    hide: part

inputs:
-   domain: message
    id: events

asserts:
- ${ wait_for >= 0 }

templates:
    imports: import gr_crtpulse
    make: |-
        gr_crtpulse.Publisher(
            ${endpoint},
            form='${form}',
            wait_for=${wait_for},
            timeout_s=${timeout_s},
            keys=${key_folder},
            exit_on_error=__name__ == '__main__',
        )

documentation: |-
    Sends the events of any number of receivers to ZeroMQ subscribers.

    Endpoint: what to bind. Beyond 127.0.0.1, give a key folder from 'crtpulse keys'.
    Form: JSON is two frames, the event's type and its JSON. PMT suits the ZMQ SUB Message Source.
    Wait for Subscribers: hold the first event until so many listen, and then lose none, as a replay should. With 0 the flowgraph never waits, and a slow subscriber loses events, which seq shows.

file_format: 1
