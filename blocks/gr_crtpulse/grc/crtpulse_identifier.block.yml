id: crtpulse_identifier
label: CRT Identifier
category: '[crtpulse]'
flags: [python]

parameters:
-   id: plan
    label: Plan
    dtype: raw
    default: plan
-   id: name
    label: Receiver Name
    dtype: string
    default: rx
-   id: pulses
    label: Report Every Pulse
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if pulses else 'part' }

inputs:
-   domain: message
    id: activity

outputs:
-   domain: message
    id: events
    optional: true

templates:
    imports: import gr_crtpulse
    make: |-
        gr_crtpulse.Identifier(
            ${plan},
            name=${name},
            pulses=${pulses},
            exit_on_error=__name__ == '__main__',
        )

documentation: |-
    Algorithm 1 of Shum and Wong: who is on, and since when, from channel activity alone. It needs one slot grid and every pulse detected. For real air, use the CRT Soft Receiver.

    Plan: a CRT Plan block, or the path of a plan file in quotes.

    activity: PDUs from a CRT Energy Detector, or any PDUs of one byte a slot (0: idle).
    events: PMT dictionaries of type started, period, stopped, pulse, gap, health and end.

file_format: 1
