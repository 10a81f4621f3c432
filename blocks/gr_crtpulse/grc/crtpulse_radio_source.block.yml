id: crtpulse_radio_source
label: CRT Radio Source
category: '[crtpulse]'
flags: [python, throttle]

parameters:
-   id: radio
    label: Radio
    dtype: string
    default: rtlsdr
-   id: frequency_hz
    label: Centre, Hz
    dtype: real
    default: frequency
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: samp_rate
-   id: gain_db
    label: Gain, dB
    dtype: raw
    default: None
-   id: antenna
    label: Antenna
    dtype: string
    default: ''
    hide: part
-   id: ppm
    label: Crystal Error, ppm
    dtype: real
    default: '0'
    hide: part

outputs:
-   domain: stream
    dtype: complex

templates:
    imports: import gr_crtpulse
    make: |-
        gr_crtpulse.RadioSource(
            ${radio},
            ${frequency_hz},
            ${sample_rate},
            gain_db=${gain_db},
            antenna=${antenna},
            ppm=${ppm},
            exit_on_error=__name__ == '__main__',
        )
    callbacks:
    - set_frequency(${frequency_hz})
    - set_gain(${gain_db})

documentation: |-
    Receives from a SoapySDR radio or a USRP, set up as 'crtpulse listen' does it: fixed gain, a HackRF's amplifier off, and settings out of range refused.

    Radio: rtlsdr, hackrf, lime, pluto, soapy:driver=NAME or uhd:type=b200, with any device arguments as in rtlsdr:serial=00000002.
    Gain: None is the middle of the range.
    Antenna: leave it empty for the driver's choice.

file_format: 1
