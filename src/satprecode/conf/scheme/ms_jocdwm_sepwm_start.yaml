# A further curve for any study: +scheme=ms_jocdwm_sepwm_start
# The key is the curve's name; the target is a function of CSI, and the rest are its options.
ms_jocdwm_sepwm_start:
  _target_: satprecode.precode
  method: ms_jocdwm
  start: ms_sepwm
