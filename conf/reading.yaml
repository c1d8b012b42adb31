# What settles a guess about the user's files. Every command that reads a corpus takes these.
data:
  encoding: null  # of text files that are not UTF-8, such as gbk or cp1251; null: Windows-1252 if they look Western
  transcripts: null  # the suffix of the transcripts, such as TextGrid or en.srt; null: the first kind that is found
  tiers: null  # the tiers that hold speech, by name or pattern, as in [Ann,'tx@*']; null: guess
  silence_labels: null  # the labels that mark a pause, as in [sil,xxx]; null: the usual ones
  markup: auto  # whether lines of text begin with speaker labels and time stamps: true, false or auto
  speakers: auto  # by folder, prefix, file or the first N characters of its name, or one; auto: as the corpus names them
  channel: auto  # the one to read, from 1; speaker: one for each speaker, in order; mix; auto: as the corpus says, or mix
