"""The methods: arrays and frames in, a frozen result out. They know no paper, country, file or plot."""
